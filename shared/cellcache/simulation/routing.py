"""Which caches could serve each request, and what a download from each would be worth."""

from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from cellcache.arrays import Floats, Ints, Sparse
from cellcache.demand.indexing import indices_of
from cellcache.network.links import link_classes
from cellcache.network.tables import TableRequest
from cellcache.planning.solve import TableSource
from cellcache.simulation.plan import ReplayPlan

Slots: TypeAlias = NDArray[np.int16]
"""For each request, which of its sources served it; `MISS` for the backhaul."""
MISS = -1


@dataclass(frozen=True, eq=False)
class Reach:
    """A log tells the cell alone, so each request is put in a region of it at random.

    Every way of caching meets the same draw. A standpoint is a region with a kind of link.
    """

    file: Ints
    """(requests,) Among the files of the plan's whole problem."""
    standpoint: Ints
    """(requests,)"""
    sources: Ints
    """(standpoints, K) The sites that beat the backhaul, the best first, padded with -1."""
    utility: Floats
    """(standpoints, K + 1) Of each of those, and last of the backhaul."""
    keeper: Ints
    """(standpoints,) The site that keeps what a miss fetches; -1 where none is in reach."""

    @classmethod
    def of(cls, plan: ReplayPlan, table_source: TableSource) -> Self:
        log, problem = plan.log, plan.whole
        demand, objective = problem.demand, problem.objective
        links, link_shares = link_classes(
            problem.network, demand.bandwidth_mhz, demand.backhaul_mbps, objective.metric
        )
        tables = table_source(TableRequest.of(problem.network, objective, links))
        link_count, regions, width = tables.cache_utility.shape
        rng = np.random.default_rng(problem.solver.seed)
        cells = csr_array(
            (tables.region_share, (tables.region_cell, np.arange(regions))),
            shape=(tables.site_count, regions),
        )
        standpoint = _draw(cells, log.place, rng)
        if link_shares is not None:
            standpoint += regions * _draw(link_shares, log.user, rng)

        utility, backhaul = tables.cache_utility.reshape(-1, width), tables.backhaul_utility.ravel()
        sources = np.tile(tables.sources, (link_count, 1))
        useful = (utility > backhaul[:, np.newaxis]) & (sources >= 0)
        useful &= problem.constraints.capacity[sources] > 0
        is_own = useful & (sources == np.tile(tables.region_cell, link_count)[:, np.newaxis])
        order = np.lexsort((~is_own, -utility, ~useful))
        ranked = np.take_along_axis(np.where(useful, sources, -1), order, axis=1).astype(np.int32)
        own = np.where(is_own, sources, -1).max(axis=1)
        return cls(
            file=indices_of(log.file_ids, demand.file_ids)[log.file],
            standpoint=standpoint,
            sources=ranked,
            utility=np.column_stack([np.take_along_axis(utility, order, axis=1), backhaul]),
            keeper=np.where(own >= 0, own, ranked[:, 0]).astype(np.int32),
        )

    def served_by(self, contents: Sparse, rows: slice) -> Slots:
        """Play some requests against `contents`, which is sites x files."""
        file, standpoint = self.file[rows], self.standpoint[rows]
        slots = np.full(len(file), MISS, dtype=np.int16)
        for slot in range(self.sources.shape[1]):
            site = self.sources[standpoint, slot]
            if (waiting := np.flatnonzero((slots == MISS) & (site >= 0) & (file >= 0))).size:
                slots[waiting[contents[site[waiting], file[waiting]] > 0]] = slot
        return slots


def _draw(chances: Sparse, rows: Ints, rng: np.random.Generator) -> Ints:
    """A column for each of `rows`, by that row's chances."""
    ladder = np.concatenate([[0], np.cumsum(chances.data)])
    first, stop = chances.indptr[rows], chances.indptr[rows + 1]
    rung = np.searchsorted(ladder, rng.uniform(ladder[first], ladder[stop]), side="right") - 1
    return np.asarray(chances.indices[np.clip(rung, first, stop - 1)], dtype=np.int32)
