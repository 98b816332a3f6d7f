"""From a demand document to a `Demand`. This needs no network: see `binding` for that step."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from cellcache.demand.catalog import Catalog, with_catalog
from cellcache.demand.demand import Demand
from cellcache.demand.from_log import read_history
from cellcache.demand.indexing import take_ids
from cellcache.demand.learning.history import (
    EARLIER_LOGS,
)
from cellcache.demand.learning.learn import learn, relearned, with_links_of
from cellcache.demand.learning.logged_files import LoggedFiles
from cellcache.demand.matrices import demand_from_weights, read_per_user
from cellcache.errors import InputError, count_of, quote, quote_some
from cellcache.readers.kinds import CATALOG
from cellcache.readers.read import TableReader
from cellcache.readers.sources import FileResolver
from cellcache.readers.values.raw_column import first_true
from cellcache.schemas.demand import DemandDocument


def build_demand(
    document: DemandDocument, files: FileResolver, *, needs_forecast: bool = True
) -> Demand:
    """Without `needs_forecast`, a log's requests are only counted."""
    return _build(document, TableReader("demand", files), None, needs_forecast=needs_forecast)


def add_log(stored: Demand, document: DemandDocument, files: FileResolver) -> Demand:
    """`stored`, learned again with the document's log added to its own.

    Its `learning`, `catalog` and link settings carry over, unless the document gives new ones.
    """
    if stored.history is None:
        reason = "can only be added to a demand that was learned from a log, and this one was not"
        raise InputError("demand.log", reason)
    if document.log is None:
        raise InputError("demand.log", "is missing; give the requests to add")
    return _build(document, TableReader("demand", files), stored)


def remove_log(stored: Demand, log_id: str) -> Demand:
    """`stored`, learned again without one of its logs. That log may then be added again."""
    history = stored.history
    ids = [] if history is None else [added.id for added in history.logs]
    if history is None or log_id not in ids:
        raise InputError("log", f"the demand has no log {quote(log_id)}; its summary lists them")
    assert history.log.origin is not None
    others = history.log.origin != ids.index(log_id)
    if not others.any():
        raise InputError("log", "holds all of the demand's requests; replace the demand instead")
    # Only the entry of a format 1 history has digests that are no log's id.
    gone = {log_id} if log_id != EARLIER_LOGS else set(history.digests) - set(ids)
    history = replace(
        history,
        log=history.log.rows(others).renumbered(),
        digests=tuple(digest for digest in history.digests if digest not in gone),
    )
    logged = LoggedFiles.of_log(history.log, history.rules)
    stored = replace(stored, logged=logged, warnings=(), columns={})
    return relearned(stored, history.without_empty_logs())


def _build(
    document: DemandDocument,
    reader: TableReader,
    stored: Demand | None,
    *,
    needs_forecast: bool = True,
) -> Demand:
    _refuse_repeated_ids("users", document.users or [])
    _refuse_repeated_ids("files", document.files or [])
    if document.catalog is None:
        catalog = None if stored is None else Catalog.of_demand(stored)
    else:
        catalog = Catalog.of_table(reader.table("catalog", document.catalog, CATALOG))
    if document.log is None:
        demand, order = demand_from_weights(document, reader)
        if catalog is not None and catalog.lacks_size(demand.file_ids).any():
            catalog.refuse_unsized(take_ids(demand.file_ids, np.unique(demand.profiles.indices)))
    else:
        history, order = read_history(document, reader, catalog, stored)
        demand = learn(replace(history, needs_forecast=needs_forecast))
    demand = with_catalog(demand, catalog)
    if stored is not None:
        demand = with_links_of(stored, demand)
    links: dict[str, Any] = {
        key: read_per_user(key, source, order, demand.user_ids)
        for key in ("bandwidth_mhz", "backhaul_mbps")
        if (source := getattr(document, key)) is not None
    }
    listed = demand.listed_files
    # Where the catalog has sizes, the problem's unit decides whether these files can be cached.
    if listed is not None and demand.file_sizes is None and not listed.all():
        unlisted = take_ids(demand.file_ids, np.flatnonzero(~listed))
        reader.warn(
            "files_not_in_catalog",
            f"The catalog lacks {count_of(len(unlisted), 'file')} of the demand "
            f"({quote_some(unlisted)}), which may still be cached.",
        )
    return replace(demand, **links, warnings=tuple(reader.warnings), columns=reader.columns)


def _refuse_repeated_ids(key: str, ids: list[str]) -> None:
    if (repeat := first_true(~pl.Series(ids, dtype=pl.String).is_first_distinct())) is not None:
        reason = f"{quote(ids[repeat])} is named twice; each needs an id of its own"
        raise InputError(f"demand.{key}[{repeat}]", reason)
