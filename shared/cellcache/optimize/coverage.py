"""Regions merged into one weight for each spot and set of sites.

A spot is a cell as one kind of link sees it. With a region's sources sorted by utility,
t[1] >= ... >= t[K] >= t[K+1] (the backhaul), a request there is worth

    t[K+1] + sum_k (t[k] - t[k+1]) * P(one of the first k sources holds the file)

That probability depends only on the set of those sources, so equal sets merge.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from cellcache.arrays import Flags, Floats, Ints, Sparse
from cellcache.network.network import UtilityTables


@dataclass(frozen=True, eq=False)
class Coverage:
    """A request from spot i is worth `base[i] + sum_s weights[i, s] * P(set s holds the file)`."""

    base: Floats
    """(spots,) The utility of the backhaul."""
    weights: Sparse
    """(spots, sets)"""
    members: Sparse
    """(sets, sites) 1 where a site belongs to a set."""

    @classmethod
    def of(cls, tables: UtilityTables, is_visited: Flags | None = None) -> Self:
        """Spot `cell * links + link` is that cell on that link. One not visited is left empty."""
        link_count = len(tables.backhaul_utility)
        spot_count = tables.site_count * link_count
        spots = tables.region_cell * link_count + np.arange(link_count)[:, None]
        link, place = np.nonzero(spots >= 0 if is_visited is None else is_visited[spots])
        spot, share, sources = spots[link, place], tables.region_share[place], tables.sources[place]
        backhaul = tables.backhaul_utility[link, place]

        # A source that is no better than the backhaul is never used.
        excess = (tables.cache_utility[link, place] - backhaul[:, None]).clip(min=0)
        excess[sources < 0] = 0
        best_first = np.argsort(-excess, axis=1, kind="stable")
        sources = np.take_along_axis(sources, best_first, axis=1)
        drops = -np.diff(np.take_along_axis(excess, best_first, axis=1), axis=1, append=0)

        region, last = np.nonzero(drops * share[:, None])
        leading = np.where(np.arange(sources.shape[1]) <= last[:, None], sources[region], -1)
        set_of_row, sets = _distinct_rows(np.sort(leading, axis=1))
        member_set, slot = np.nonzero(sets >= 0)
        return cls(
            base=np.bincount(spot, share * backhaul, spot_count).astype(np.float64),
            weights=csr_array(
                (drops[region, last] * share[region], (spot[region], set_of_row)),
                shape=(spot_count, len(sets)),
            ),
            members=csr_array(
                (np.ones(len(slot)), (member_set, sets[member_set, slot])),
                shape=(len(sets), tables.site_count),
            ),
        )


def _distinct_rows(rows: Ints) -> tuple[Ints, Ints]:
    """Each row's number among the distinct rows, and those. Faster than `np.unique(axis=0)`."""
    number = np.zeros(len(rows), dtype=np.int64)
    first = np.arange(min(1, len(rows)))
    for column in rows.T:
        key = number * (int(column.max(initial=0)) + 2) + column + 1
        _, first, number = np.unique(key, return_index=True, return_inverse=True)
    return number.astype(np.int32), rows[first]
