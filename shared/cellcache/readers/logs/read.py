"""Read the sources of `demand.log` as one table of requests."""

import hashlib
import os
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from cellcache.errors import InputError, count_of, quote, quote_some
from cellcache.readers.formats.detect import detect_format
from cellcache.readers.formats.inline import open_inline
from cellcache.readers.formats.input_file import InputFile, open_input
from cellcache.readers.kinds import LOG
from cellcache.readers.layout.grid import grid_shape
from cellcache.readers.logs.columns import INLINE_KIND
from cellcache.readers.logs.file_ids import given_rules, warn_of_ids
from cellcache.readers.logs.files import find_files
from cellcache.readers.logs.formats import open_log_lines
from cellcache.readers.logs.left_out import STRAY_TIME, LeftOut
from cellcache.readers.logs.lines import without_nul_runs
from cellcache.readers.logs.log import Log, LogCounts
from cellcache.readers.logs.requests import ID_COLUMNS, FileRequests, RequestReader
from cellcache.readers.logs.sizes import file_sizes, sizes_so_far
from cellcache.readers.logs.stray_times import stray_times
from cellcache.readers.logs.urls import ORIGIN, FileIdRules, fetchable, file_ids
from cellcache.readers.raw_table import ROW, RawTable
from cellcache.readers.read import TableReader, check_id_counts
from cellcache.readers.sources import LimitError
from cellcache.readers.table import Table
from cellcache.readers.values.times import check_time_zone
from cellcache.schemas.logs import LogReference, LogSources

DEFAULT_SITE = "cache"

_PART = "part"
_DIGEST_BYTES = 1 << 20
_MICROSECONDS_PER_DAY = 86_400e6
_FRAGMENT_BYTES = 1024


def read_log(
    sources: LogSources,
    reader: TableReader,
    stored_rules: FileIdRules | None,
    until: Callable[[str | None], float] = lambda _: np.inf,
) -> Log:
    """`stored_rules` are those of the demand that the log is added to, if there is one.

    `until` turns the log's time zone into a time in days since 1970. Requests from then on are
    returned too, but don't decide the files' sizes, or which times are stray.
    """
    place = reader.place("log")
    listed = (
        [] if isinstance(sources, dict) else sources if isinstance(sources, list) else [sources]
    )
    references = [LogReference(path=s) if isinstance(s, str) else s for s in listed]
    rules = given_rules(references, stored_rules, place)
    reading = _Reading(reader, rules)
    if isinstance(sources, dict):
        reading.add(open_inline(sources, INLINE_KIND, place), LogReference(path=place))
    else:
        reading.add_files(find_files(references, reader.files, reader.warn))
    name = quote_some([source.path for source in references], show=str) or place
    parts = reading.finish(name)
    has_host_rule = stored_rules or any(source.include_host is not None for source in references)
    if not has_host_rule and any(part.keeps_origin for part in parts):
        rules = rules.model_copy(update={"include_host": True, "include_scheme": True})

    zone = next((source.time_zone for source in references if source.time_zone), None)
    frame = _without_stray_times(parts, reading.left_out, until(zone))
    frame, urls = _with_ids(frame, parts, rules, reader)
    sizes, is_exact = file_sizes(frame, len(urls))
    table = _as_table(frame, parts, name)
    check_id_counts(table, reader.files.limits)
    reader.warnings += reading.left_out.warnings()
    if references:
        reader.columns[place] = dict(table.columns)
    counts = LogCounts(reading.lines, reading.left_out.counts)
    return Log(table, sizes, is_exact, sizes_so_far(frame, sizes), urls, rules, zone, counts)


@dataclass
class _Reading:
    """The files that have been read so far."""

    reader: TableReader
    rules: FileIdRules
    left_out: LeftOut = field(default_factory=LeftOut)
    parts: list[FileRequests] = field(default_factory=list)
    lines: int = 0
    _allowed_bad_rows: float = 0
    _names_by_content: dict[tuple[str | None, bytes], str] = field(default_factory=dict)
    _without_site: list[str] = field(default_factory=list)

    def add_files(self, sources: Sequence[LogReference]) -> None:
        files = self.reader.files
        paths = [files(source.path) for source in sources]
        sizes = [path.stat().st_size for path in paths]
        total, done, seen = max(1, sum(sizes)), 0, set[Path]()
        # A file that several sources match is read once, preferably with its site.
        with_site = {p.resolve() for p, s in zip(paths, sources, strict=True) if s.site}
        for source, path, size in zip(sources, paths, sizes, strict=True):
            check_time_zone(source.time_zone, source.path)
            if path.resolve() not in (seen if source.site else seen | with_site):
                seen.add(path.resolve())
                report = partial(_report, files.on_progress, done / total, size / total)
                with open_input(source, files, may_be_cut=True) as file:
                    self._add_file(replace(file, on_progress=report), source, len(sources) > 1)
            done += size
            files.on_progress(done / total)

    def _add_file(self, file: InputFile, source: LogReference, has_company: bool) -> None:
        if file.is_cut:
            message = f"{file.name}: the archive is cut off, and was read as far as it goes"
            self.reader.warn("archive_cut", message)
        content = (source.site, _digest(file))
        if content in self._names_by_content and file.start:
            message = f"{file.name}: was left out, as a copy of {self._names_by_content[content]}"
            self.reader.warn("files_skipped", message)
            return
        self._names_by_content[content] = file.name

        def skip_row(cause: str, row: int, error: InputError) -> None:
            self.left_out.add_bad(cause, file.name, pl.Series([row]), error)

        raw: RawTable | None = open_log_lines(file, source, self.left_out)
        try:
            with nullcontext(file) if raw else without_nul_runs(file) as tidy:
                raw = raw or detect_format(tidy)(replace(tidy, on_bad_row=skip_row), LOG)
                if raw.head.width:
                    grid_shape(raw, LOG, source)  # Refuses the option `grid`.
                    self.add(raw, source)
        except InputError as error:
            # Just after rotation, a file may hold nothing but the start of a line.
            is_fragment = len(file.start) < _FRAGMENT_BYTES and b"\n" not in file.start
            if isinstance(error, LimitError) or not (has_company and is_fragment):
                raise
            skip_row("cut off or in another format", 1, error)
            self.lines += 1

    def add(self, raw: RawTable, source: LogReference) -> None:
        limits, before = self.reader.files.limits, self.left_out.total
        part = RequestReader(raw, source, self.rules, self.left_out).read(limits)
        self.reader.warnings += raw.warnings
        lines = self.left_out.total - before + (part.table.frame.height if part else 0)
        self.lines += lines
        self._allowed_bad_rows += source.max_bad_share * lines
        if part is None:
            return
        frame = part.table.frame
        if not {"site", "lat", "x_m"} & {*frame.columns}:
            self._without_site += [] if source.site else [raw.name]
            site = source.site or DEFAULT_SITE
            table = replace(part.table, frame=frame.with_columns(site=pl.lit(0, pl.UInt32)))
            part = replace(part, table=table, ids=part.ids | {"site": pl.Series([site])})
        self.parts.append(part)
        limits.check_rows(sum(part.table.frame.height for part in self.parts), raw.name)

    def finish(self, name: str) -> list[FileRequests]:
        self.left_out.check(self.lines, self._allowed_bad_rows, len(self._names_by_content))
        if not self.lines:
            raise InputError(name, "is empty, or has no rows of data")
        if not self.parts:
            causes = "; ".join(f"{cause} ({n:,})" for cause, n in self.left_out.counts.items())
            raise InputError(name, f"has no request that counts. Its rows are left out: {causes}")
        if self._without_site:
            self.reader.warn(
                "site_assumed",
                f"No site is named in {count_of(len(self._without_site), 'file')} "
                f"({quote_some(self._without_site)}), whose requests were given the site "
                f'{quote(DEFAULT_SITE)}. To name it, put {{site}} in the path, or set "site"',
            )
        first, *others = (part.table for part in self.parts)
        for other in others:
            if any((c in first.frame) != (c in other.frame) for c in ("site", "lat", "x_m")):
                reason = f"gives places in another way than {first.name}; use sites or positions"
                raise InputError(other.name, f"{reason} throughout")
        return self.parts


def _report(on_progress: Callable[[float], None], start: float, span: float, share: float) -> None:
    on_progress(start + span * share)


def _digest(file: InputFile) -> bytes:
    """Recognises a copy, such as `access.log.1` beside the `.gz` that is being made of it."""
    size_bytes = file.path.stat().st_size
    digest = hashlib.sha256(str(size_bytes).encode())
    with file.path.open("rb") as stream:
        digest.update(stream.read(_DIGEST_BYTES))
        stream.seek(-min(size_bytes, _DIGEST_BYTES), os.SEEK_END)
        digest.update(stream.read())
    return digest.digest()


def _without_stray_times(
    parts: Sequence[FileRequests], left_out: LeftOut, until_day: float
) -> pl.DataFrame:
    """All parts' rows. Ids are codes into all parts' ids, one part after the other."""
    frames, offsets = [], dict.fromkeys(ID_COLUMNS, 0)
    for number, part in enumerate(parts):
        frame = part.table.frame.with_columns(pl.lit(number, pl.UInt32).alias(_PART))
        for column in offsets.keys() & {*frame.columns}:
            frame = frame.with_columns(pl.col(column) + offsets[column])
            offsets[column] += len(part.ids[column])
        frames.append(frame)
    frame = pl.concat(frames, how="diagonal", rechunk=False)
    days = frame["time"].to_physical().to_numpy() / _MICROSECONDS_PER_DAY
    is_early, is_stray = days < until_day, np.zeros(len(days), dtype=np.bool_)
    is_stray[is_early] = stray_times(days[is_early])
    if "size" in frame and not is_early.all():
        frame = frame.with_columns(size=pl.when(pl.Series(is_early)).then("size"))
    if not is_stray.any():
        return frame
    for (number,), rows in frame.filter(is_stray).group_by(_PART, maintain_order=True):
        left_out.add(STRAY_TIME, parts[number].table.name, rows[ROW])
    return frame.filter(~is_stray)


def _encoded(ids: pl.Series, codes: pl.Series) -> pl.Series:
    """`ids` as an Enum of those that `codes` refer to, in order of first appearance."""
    used = ids.gather(codes.unique(maintain_order=True)).unique(maintain_order=True)
    return ids.cast(pl.Enum(used), strict=False)


def _with_ids(
    frame: pl.DataFrame, parts: Sequence[FileRequests], rules: FileIdRules, reader: TableReader
) -> tuple[pl.DataFrame, list[str | None]]:
    """The frame with its final ids, and each file's URL in its most requested spelling."""
    users, sites, spelled = (
        pl.concat([part.ids[column] for part in parts]) for column in ID_COLUMNS
    )
    if "user" in frame:
        # As in a log without users, each site's requests that name none stand for one user.
        site = frame["site"] if "site" in frame else pl.zeros(frame.height, pl.UInt32, eager=True)
        unnamed = "(no user at " + sites + ")" if "site" in frame else pl.Series(["(no user)"])
        codes = frame["user"].fill_null(site + len(users))
        frame = frame.with_columns(user=_encoded(pl.concat([users, unnamed]), codes).gather(codes))
    if "site" in frame:
        frame = frame.with_columns(site=_encoded(sites, frame["site"]).gather(frame["site"]))
    ids = file_ids(spelled, rules)
    requested = [
        part.ids["file"].str.replace(ORIGIN, "")
        if part.has_added_hosts and not rules.include_host
        else part.ids["file"]
        for part in parts
    ]
    encoded = _encoded(ids, frame["file"])
    spellings = pl.DataFrame(
        {
            "spelling": spelled,
            "id": ids,
            "code": encoded.to_physical(),
            "url": pl.concat(requested),
            "requests": np.bincount(frame["file"].to_numpy(), minlength=len(ids)),
        }
    ).filter(pl.col("requests") > 0)
    warn_of_ids(spellings, rules, reader)
    urls = (
        spellings.group_by("code", "url", maintain_order=True)
        .agg(pl.col("requests").sum())
        .sort("code", "requests", descending=[False, True], maintain_order=True)
        .filter(pl.col("code").is_first_distinct())
    )
    return frame.with_columns(file=encoded.gather(frame["file"])), fetchable(urls["url"]).to_list()


def _as_table(frame: pl.DataFrame, parts: Sequence[FileRequests], name: str) -> Table:
    origins = frame.select(_PART, ROW)
    locators = [(part.table.place_of, part.rows) for part in parts]

    def place_of(row: int, column: str) -> str:
        number, row_number = map(int, origins.row(int(row)))
        locate, rows = locators[number]
        return locate(rows.search_sorted(row_number), column)

    if "is_range" in frame:
        frame = frame.with_columns(pl.col("is_range").fill_null(False))
    names = [*(column.name for column in LOG.columns), "bytes", "is_range"]
    columns = {role: label for part in parts[::-1] for role, label in part.table.columns.items()}
    return Table(frame.select(n for n in names if n in frame), name, columns, place_of)
