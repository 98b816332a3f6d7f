"""A network whose utilities the operator has measured."""

import numpy as np

from cellcache.arrays import Floats, Ints
from cellcache.errors import InputError
from cellcache.network.network import Network
from cellcache.network.site_rows import read_sites, some_of
from cellcache.network.utility_tables import UtilityTables
from cellcache.readers.kinds import MEASURED_SITES
from cellcache.readers.sources import FileResolver
from cellcache.schemas.network import MeasuredNetwork, MeasuredRegion, MeasuredSite

# Shares typed to two decimals, such as three of 0.33, still count as whole.
_SHARE_ROUNDING = 0.0101


def build_measured(document: MeasuredNetwork, files: FileResolver) -> Network:
    rows = read_sites(document.sites, MeasuredSite, MEASURED_SITES, files)
    index: dict[str, int] = {}
    for row, site in enumerate(rows.sites):
        if index.setdefault(site.id, row) != row:
            first = rows.place_of(index[site.id], "id")
            raise InputError(
                rows.place_of(row, "id"), f"the id {site.id!r} is also at {first}; list it once"
            )
    row_sites = np.arange(len(index), dtype=np.int32)
    return Network(
        document=document.model_copy(update={"sites": rows.sites}),
        layout=_tables(document.regions, index),
        site_ids=tuple(index),
        site_index=index,
        row_sites=row_sites,
        cache_sizes=rows.cache_sizes(row_sites),
        warnings=rows.warnings,
        columns=rows.columns,
    )


def _tables(regions: list[MeasuredRegion], index: dict[str, int]) -> UtilityTables:
    def number_of(site_id: str, place: str) -> int:
        if site_id not in index:
            known = some_of(list(index))
            raise InputError(place, f"there is no site {site_id!r}; the sites are {known}")
        return index[site_id]

    width = max(1, *(len(region.sources) for region in regions))
    cell = np.empty(len(regions), dtype=np.int32)
    sources = np.full((len(regions), width), -1, dtype=np.int32)
    utility = np.zeros(sources.shape)
    for row, region in enumerate(regions):
        cell[row] = number_of(region.cell, f"network.regions[{row}].cell")
        for slot, source in enumerate(region.sources):
            place = f"network.regions[{row}].sources[{slot}].site"
            site = number_of(source.site, place)
            if site in sources[row]:
                raise InputError(place, f"{source.site!r} is in this region twice; list it once")
            sources[row, slot], utility[row, slot] = site, source.utility
    return UtilityTables(
        site_count=len(index),
        region_cell=cell,
        region_share=_whole_shares(np.array([r.share for r in regions]), cell, list(index)),
        sources=sources,
        cache_utility=utility[None],
        backhaul_utility=np.array([[region.backhaul_utility for region in regions]], dtype=float),
    )


def _whole_shares(share: Floats, cell: Ints, site_ids: list[str]) -> Floats:
    totals = np.bincount(cell, share, len(site_ids))
    for site in np.flatnonzero(np.abs(totals - 1) > _SHARE_ROUNDING):
        fault = f"has shares that add up to {totals[site]:.6g}" if site in cell else "has no region"
        raise InputError(
            "network.regions",
            f"the cell of site {site_ids[site]!r} {fault}; each cell's shares should add up to 1",
        )
    return np.asarray(share / totals[cell])
