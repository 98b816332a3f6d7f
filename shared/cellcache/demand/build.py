"""From a demand document to a `Demand`. No network is needed, as stored demands stand alone."""

from dataclasses import replace

from cellcache.demand.catalog import Catalog, with_catalog
from cellcache.demand.demand import Demand
from cellcache.demand.ids import first_repeat, quoted
from cellcache.demand.per_user import read_link_setting
from cellcache.demand.reading import Reading
from cellcache.demand.stated import stated_demand
from cellcache.errors import InputError
from cellcache.formats.documents.demand import DemandDocument
from cellcache.formats.kinds import CATALOG
from cellcache.formats.sources import FileResolver


def build_demand(document: DemandDocument, files: FileResolver) -> Demand:
    reading = Reading("demand", files)
    for key, ids in (("users", document.users), ("files", document.files)):
        if ids is not None and (repeat := first_repeat(ids)) is not None:
            reason = f"{quoted(ids[repeat])} is named twice; each needs an id of its own"
            raise InputError(f"demand.{key}[{repeat}]", reason)
    demand, roster = stated_demand(document, reading)
    if document.catalog is not None:
        catalog = Catalog.of_table(reading.table("catalog", document.catalog, CATALOG))
        demand = with_catalog(demand, catalog)
    bandwidth = read_link_setting("bandwidth_mhz", document.bandwidth_mhz, roster, demand.user_ids)
    backhaul = read_link_setting("backhaul_mbps", document.backhaul_mbps, roster, demand.user_ids)
    return replace(
        demand,
        bandwidth_mhz=bandwidth,
        backhaul_mbps=backhaul,
        warnings=tuple(reading.warnings),
        columns=reading.columns,
    )
