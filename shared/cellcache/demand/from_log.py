"""From a document's log to a history: the requests that count, added to any that are stored."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cellcache.arrays import Flags
from cellcache.demand.catalog import Catalog
from cellcache.demand.demand import Demand
from cellcache.demand.indexing import take_ids
from cellcache.demand.learning.history import History, RequestLog, format_day, parse_day
from cellcache.demand.learning.logged_files import LoggedFiles
from cellcache.demand.learning.ranges import merge_ranges
from cellcache.demand.matrices import UserOrder
from cellcache.demand.spelling import spelled_as
from cellcache.errors import InputError, count_of, quote_some
from cellcache.readers.logs.read import read_log
from cellcache.readers.logs.stray_times import far_from
from cellcache.readers.read import TableReader
from cellcache.schemas.demand import DemandDocument, LearningSettings
from cellcache.schemas.logs import LogReference, LogSources

# These bound the memory and storage of a demand that gets a new log every night.
MAX_HISTORY_ROWS = 12_000_000
_MAX_DIGESTS = 1_000
_FEW_ROWS = 5
_MAX_LOCATED_SITES = 20_000


def read_history(
    document: DemandDocument, reader: TableReader, catalog: Catalog | None, stored: Demand | None
) -> tuple[History, UserOrder]:
    """The stored history plus the document's log up to `until`; and the order of its users."""
    assert document.log is not None
    before = None if stored is None else stored.history

    def until_in(zone: str | None) -> float:
        given = document.until
        return math.inf if given is None else parse_day(zone, given, "demand.until")

    read = read_log(document.log, reader, None if before is None else before.rules, until_in)
    name, zone, rules, log = read.table.name, read.time_zone, read.rules, RequestLog.of_log(read)
    row_sizes = np.where(read.is_size_exact, read.file_sizes, np.nan)[read.table.codes("file")]
    checks = _RowChecks(reader, read.table.place_of)
    del read  # Frees its memory before the log is copied.

    until = until_in(zone)
    if not log.count_before(until):
        reason = f"leaves no request: the log begins at {format_day(log.day[0])}"
        raise InputError("demand.until", reason)
    order, log = UserOrder(reader, document.users, log.user_ids, name), log.before(until)
    digest = log.digest()
    if before is None:
        before = History(log.rows(slice(0)), LearningSettings(), digests=())
    elif digest in before.digests:
        raise InputError("demand.log", "has been added to this demand before; send each log once")
    else:
        log = checks.near(before.log, log)
        if catalog is not None and document.catalog is not None:
            ids = spelled_as(before.log.file_ids, catalog.file_ids, rules)
            before = replace(before, log=before.log.with_file_ids(ids))
        log = log.with_file_ids(spelled_as(log.file_ids, before.log.file_ids, rules))
    if catalog is not None:
        log = log.with_file_ids(spelled_as(log.file_ids, catalog.file_ids, rules))
        log = checks.sized(log, catalog, stored, _max_bad_share(document.log))
    sizes = np.full(len(log.file_ids), np.nan)
    sizes[log.file] = row_sizes[log.origin]
    whole = LoggedFiles(log.file_ids, sizes)

    first_rows = {site: (digest, place) for site, place in checks.first_rows(log).items()}
    logs, has_ranges = before.logs, log.last_range_day is not None
    log = replace(log, origin=np.full(len(log), len(logs), dtype=np.int32))
    if stored is not None:
        _warn_of_overlap(before.log, log, reader)
        log = before.log.joined(log).renumbered()
    if has_ranges:
        log = merge_ranges(log, log.added_as(len(logs)), whole.sizes_of(log.file_ids))
    if (is_new := log.added_as(len(logs))).any():
        logs = (*logs, log.rows(is_new).described(digest, name))
    if len(log) > MAX_HISTORY_ROWS:
        kept = f"The newest {MAX_HISTORY_ROWS // 2:,} requests are kept"
        reader.warn("log_thinned", f"{kept}, and a sample stands for the rest.")
    _warn_of_missing_users(log, reader)
    history = History(
        log=log.thinned(MAX_HISTORY_ROWS),
        settings=document.learning or before.settings,
        digests=(*before.digests, digest)[-_MAX_DIGESTS:],
        time_zone=zone,
        logs=logs,
        rules=rules,
        first_rows={**first_rows, **before.first_rows},
    )
    return history.without_empty_logs(), order


@dataclass(frozen=True)
class _RowChecks:
    """Leaves out rows of a log that was just read, and names the first of them."""

    reader: TableReader
    place_of: Callable[[int, str], str]

    def near(self, stored: RequestLog, log: RequestLog) -> RequestLog:
        """Only the requests whose times fit the stored history."""
        is_stray = far_from(stored.day, float(stored.count.sum(dtype=np.float64)), log.day)
        if not is_stray.any():
            return log
        fault = (
            f"{format_day(log.day[is_stray.argmax()])} lies far from the stored requests, which "
            f"run from {format_day(stored.day[0])} to {format_day(stored.day[-1])}"
        )
        place = self._place(log, is_stray, "time")
        if is_stray.all():
            remedy = "Check the log's times. If they are right, store the log as a new demand"
            raise InputError(place, f"{fault}, as does the whole log. {remedy}")
        left_out = count_of(int(is_stray.sum()), "row")
        self.reader.warn("stray_times", f"{place}: {fault}. Left out {left_out} like it.")
        return log.rows(~is_stray).renumbered()

    def sized(
        self, log: RequestLog, catalog: Catalog, stored: Demand | None, max_share: float
    ) -> RequestLog:
        """Only the requests for files with a size, if the catalog has sizes. Most must have one."""
        is_unsized = catalog.lacks_size(log.file_ids)
        if is_unsized.any():
            is_unsized &= np.isnan(LoggedFiles.of_log(log).sizes)
            is_unsized &= stored is None or np.isnan(stored.logged.sizes_of(log.file_ids))
        is_bad = is_unsized[log.file]
        if not (count := int(is_bad.sum())):
            return log
        files = take_ids(log.file_ids, np.flatnonzero(is_unsized))
        fault = (
            f"has no size for {count_of(len(files), 'file')} that users want: {quote_some(files)}"
        )
        rows = f"{count:,} of the log's {len(log):,} rows, first {self._place(log, is_bad, 'file')}"
        few = min(_FEW_ROWS, len(log) // 3) if max_share else 0
        if count > max(max_share * len(log), few) or is_bad.all():
            remedy = "Give every wanted file a size, or none"
            raise InputError(catalog.place, f"{fault}. That is {rows}. {remedy}")
        self.reader.warn("files_without_size", f"{catalog.place}: {fault}. Left out {rows}.")
        return log.rows(~is_bad).renumbered()

    def first_rows(self, log: RequestLog) -> dict[str, str]:
        """The place in the input of each site's first request."""
        if not 0 < len(log.site_ids) <= _MAX_LOCATED_SITES:
            return {}
        assert log.origin is not None
        first = np.full(len(log.site_ids), log.origin.max())
        np.minimum.at(first, log.place, log.origin)
        return {
            site: self.place_of(row, "site")
            for site, row in zip(log.site_ids, first.tolist(), strict=True)
        }

    def _place(self, log: RequestLog, rows: Flags, column: str) -> str:
        assert log.origin is not None
        return self.place_of(int(log.origin[rows.argmax()]), column)


def _max_bad_share(sources: LogSources) -> float:
    """The most lenient of the sources' settings."""
    default: float = LogReference.model_fields["max_bad_share"].default
    return max(
        source.max_bad_share if isinstance(source, LogReference) else default
        for source in (sources if isinstance(sources, list) else [sources])
    )


def _warn_of_overlap(stored: RequestLog, added: RequestLog, reader: TableReader) -> None:
    if overlap := added.count_before(stored.day[-1]):
        reader.warn(
            "log_overlaps",
            f"The stored log ends at {format_day(stored.day[-1])}, after "
            f"{count_of(overlap, 'request')} of this one. Any sent before now count twice.",
        )


def _warn_of_missing_users(log: RequestLog, reader: TableReader) -> None:
    if not (count := int(log.anonymous_rows().sum())):
        return
    which = (
        "The log names no users"
        if count == len(log)
        else (f"No user is named for {count:,} of the {len(log):,} requests")
    )
    reader.warn(
        "no_users",
        f"{which}, so each site's requests stand for one user. Planning for the mean still works. "
        "But fairness is between sites instead of people, the forecast can't follow people from "
        "site to site, and ranges are grouped into downloads by their times and bytes alone.",
    )
