"""From a demand document to a `Demand`. No network is needed, as stored demands stand alone."""

import math
from dataclasses import replace

import numpy as np

from cellcache.arrays import Floats
from cellcache.demand.catalog import Catalog, with_catalog
from cellcache.demand.demand import Demand
from cellcache.demand.indexing import first_repeat, indices_of, take_ids
from cellcache.demand.learning.history import (
    History,
    RequestLog,
    format_day,
    parse_day,
)
from cellcache.demand.learning.learn import learn
from cellcache.demand.matrices import Roster, read_link_setting, stated_demand
from cellcache.errors import InputError, count_of, quote, quote_some
from cellcache.readers.kinds import CATALOG, LOG
from cellcache.readers.read import TableReader
from cellcache.readers.sources import FileResolver
from cellcache.schemas.base import FileReference
from cellcache.schemas.demand import DemandDocument, LearningSettings


def build_demand(document: DemandDocument, files: FileResolver) -> Demand:
    return _build(document, TableReader("demand", files), None)


def add_log(stored: Demand, document: DemandDocument, files: FileResolver) -> Demand:
    """`stored`, learned anew with the document's log added to its own.

    Its `learning`, `catalog` and link settings carry over, unless the document gives new ones.
    """
    if stored.history is None:
        reason = "can only be added to a demand that was learned from a log, and this one was not"
        raise InputError("demand.log", reason)
    if document.log is None:
        raise InputError("demand.log", "is missing; give the requests to add")
    return _build(document, TableReader("demand", files), stored)


def _read_catalog(document: DemandDocument, reader: TableReader) -> Catalog | None:
    if document.catalog is None:
        return None
    return Catalog.of_table(reader.table("catalog", document.catalog, CATALOG))


def _with_links(
    demand: Demand, document: DemandDocument, roster: Roster, stored: Demand | None
) -> Demand:
    """`demand` with each user's bandwidth and backhaul."""

    def setting(key: str) -> Floats | None:
        given = read_link_setting(key, getattr(document, key), roster, demand.user_ids)
        if given is not None or stored is None or getattr(stored, key) is None:
            return given
        return np.append(getattr(stored, key), np.nan)[indices_of(demand.user_ids, stored.user_ids)]

    return replace(
        demand, bandwidth_mhz=setting("bandwidth_mhz"), backhaul_mbps=setting("backhaul_mbps")
    )


def _build(document: DemandDocument, reader: TableReader, stored: Demand | None) -> Demand:
    _refuse_repeated_names(document)
    catalog = _read_catalog(document, reader)
    if catalog is None and stored is not None:
        catalog = Catalog.of_demand(stored)
    if document.log is None:
        demand, roster = stated_demand(document, reader)
        wanted = None
    else:
        log, roster = read_log(document, reader)
        wanted = log.file_ids
        history = remembered(log, None if stored is None else stored.history, document, reader)
        del log
        demand = learn(history)
    demand = _with_links(with_catalog(demand, catalog, wanted), document, roster, stored)
    _warn_of_unlisted_files(demand, reader)
    return replace(demand, warnings=tuple(reader.warnings), columns=reader.columns)


def _warn_of_unlisted_files(demand: Demand, reader: TableReader) -> None:
    if demand.listed_files is not None and (unlisted := np.flatnonzero(~demand.listed_files)).size:
        reader.warn(
            "files_not_in_catalog",
            f"The catalog lacks {count_of(len(unlisted), 'file')} of the demand "
            f"({quote_some(take_ids(demand.file_ids, unlisted))}), which may still be cached.",
        )


def _refuse_repeated_names(document: DemandDocument) -> None:
    for key, ids in (("users", document.users), ("files", document.files)):
        if ids is not None and (repeat := first_repeat(ids)) is not None:
            reason = f"{quote(ids[repeat])} is named twice; each needs an id of its own"
            raise InputError(f"demand.{key}[{repeat}]", reason)


MOST_ROWS = 12_000_000
"""What a history keeps. It bounds the memory and the storage that a nightly demand takes."""
_REMEMBERED_LOGS = 1_000


def read_log(document: DemandDocument, reader: TableReader) -> tuple[RequestLog, Roster]:
    """The requests before `until`."""
    assert document.log is not None
    table = reader.table("log", document.log, LOG)
    until = math.inf
    if document.until is not None:
        until = parse_day(_time_zone(document), document.until, "demand.until")
    name, log = table.name, RequestLog.of_table(table)
    del table
    if not log.count_before(until):
        raise InputError(
            "demand.until", f"leaves no request: the log begins at {format_day(log.day[0])}"
        )
    origin = f"{name} has {count_of(len(log.user_ids), 'user')}"
    return log.before(until), Roster(log.user_ids, document.users, origin, reader)


def remembered(
    log: RequestLog, history: History | None, document: DemandDocument, reader: TableReader
) -> History:
    """`history` with `log` added. The document's `learning` replaces the old one whole."""
    settings = document.learning
    digest, digests = log.digest(), () if history is None else history.digests
    if digest in digests:
        raise InputError("demand.log", "has been added to this demand before; send each log once")
    if history is not None:
        if overlap := log.count_before(history.log.day[-1]):
            reader.warn(
                "log_overlaps",
                f"The stored log ends at {format_day(history.log.day[-1])}, after "
                f"{count_of(overlap, 'request')} of this one. Any sent before now count twice.",
            )
        log, settings = history.log.joined(log).renumbered(), settings or history.settings
    if len(log) > MOST_ROWS:
        reader.warn(
            "log_thinned",
            f"The newest {MOST_ROWS // 2:,} requests are kept, and a sample stands for the rest.",
        )
    return History(
        log.thinned(MOST_ROWS),
        settings or LearningSettings(),
        (*digests, digest)[-_REMEMBERED_LOGS:],
        _time_zone(document),
    )


def _time_zone(document: DemandDocument) -> str | None:
    return document.log.time_zone if isinstance(document.log, FileReference) else None
