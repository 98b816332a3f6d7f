"""From a demand document to a `Demand`. No network is needed, as stored demands stand alone."""

from dataclasses import replace

import numpy as np

from cellcache.arrays import Floats
from cellcache.demand.catalog import Catalog, with_catalog
from cellcache.demand.demand import Demand
from cellcache.demand.ids import counted, first_repeat, look_up, picked, quoted, some
from cellcache.demand.learning.intake import read_log, remembered
from cellcache.demand.learning.learn import learn
from cellcache.demand.per_user import read_link_setting
from cellcache.demand.reading import Reading
from cellcache.demand.stated import stated_demand
from cellcache.demand.weights import Roster
from cellcache.errors import InputError
from cellcache.readers.kinds import CATALOG
from cellcache.readers.sources import FileResolver
from cellcache.schemas.demand import DemandDocument


def build_demand(document: DemandDocument, files: FileResolver) -> Demand:
    return _build(document, Reading("demand", files), None)


def add_log(stored: Demand, document: DemandDocument, files: FileResolver) -> Demand:
    """`stored`, learned anew with the document's log added to its own.

    Its `learning`, `catalog` and link settings carry over, unless the document gives new ones.
    """
    if stored.history is None:
        reason = "can only be added to a demand that was learned from a log, and this one was not"
        raise InputError("demand.log", reason)
    if document.log is None:
        raise InputError("demand.log", "is missing; give the requests to add")
    return _build(document, Reading("demand", files), stored)


def _read_catalog(document: DemandDocument, reading: Reading) -> Catalog | None:
    if document.catalog is None:
        return None
    return Catalog.of_table(reading.table("catalog", document.catalog, CATALOG))


def _with_links(
    demand: Demand, document: DemandDocument, roster: Roster, stored: Demand | None
) -> Demand:
    """`demand` with each user's bandwidth and backhaul."""

    def setting(key: str) -> Floats | None:
        given = read_link_setting(key, getattr(document, key), roster, demand.user_ids)
        if given is not None or stored is None or getattr(stored, key) is None:
            return given
        return np.append(getattr(stored, key), np.nan)[look_up(demand.user_ids, stored.user_ids)]

    return replace(
        demand, bandwidth_mhz=setting("bandwidth_mhz"), backhaul_mbps=setting("backhaul_mbps")
    )


def _build(document: DemandDocument, reading: Reading, stored: Demand | None) -> Demand:
    _refuse_repeated_names(document)
    catalog = _read_catalog(document, reading)
    if catalog is None and stored is not None:
        catalog = Catalog.of_demand(stored)
    if document.log is None:
        demand, roster = stated_demand(document, reading)
        wanted = None
    else:
        log, roster = read_log(document, reading)
        wanted = log.file_ids
        history = remembered(log, None if stored is None else stored.history, document, reading)
        del log
        demand = learn(history)
    demand = _with_links(with_catalog(demand, catalog, wanted), document, roster, stored)
    _warn_of_unlisted_files(demand, reading)
    return replace(demand, warnings=tuple(reading.warnings), columns=reading.columns)


def _warn_of_unlisted_files(demand: Demand, reading: Reading) -> None:
    if demand.listed_files is not None and (unlisted := np.flatnonzero(~demand.listed_files)).size:
        reading.warn(
            "files_not_in_catalog",
            f"The catalog lacks {counted(len(unlisted), 'file')} of the demand "
            f"({some(picked(demand.file_ids, unlisted))}), which may be cached all the same.",
        )


def _refuse_repeated_names(document: DemandDocument) -> None:
    for key, ids in (("users", document.users), ("files", document.files)):
        if ids is not None and (repeat := first_repeat(ids)) is not None:
            reason = f"{quoted(ids[repeat])} is named twice; each needs an id of its own"
            raise InputError(f"demand.{key}[{repeat}]", reason)
