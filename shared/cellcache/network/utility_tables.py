"""All that the optimiser knows of a network: what each source is worth in each region."""

from dataclasses import dataclass

from cellcache.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class UtilityTables:
    """Mean utilities by kind of link, region and source. Cell i is the cell of site i."""

    site_count: int
    region_cell: Ints
    """(regions,) The cell that each region lies in."""
    region_share: Floats
    """(regions,) Its share of that cell. A cell's shares add up to 1."""
    sources: Ints
    """(regions, K) The sites that may serve it, in any order, padded with -1."""
    cache_utility: Floats
    """(links, regions, K) The utility of a download from each of those caches."""
    backhaul_utility: Floats
    """(links, regions) The utility of a download over the backhaul."""
