"""Which caches could serve each request of a log, and with what utility."""

from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cellcache.arrays import Floats, Ints, Sparse
from cellcache.optimize.rows import draw_rows
from cellcache.planning.solve import TableSource, problem_tables
from cellcache.simulation.plan import ReplayPlan

Slots: TypeAlias = NDArray[np.int16]
"""For each request, which of its sources served it; `MISS` for the backhaul."""
MISS = -1


@dataclass(frozen=True, eq=False)
class Routing:
    """A log gives only the cell, so each request is put in a randomly drawn region of it.

    All methods are scored on the same draw. A position is a pair of a region and a link class.
    """

    file: Ints
    """(requests,) Numbered as in `plan.whole`; -1 for a file that is not in the catalog."""
    position: Ints
    """(requests,)"""
    sources: Ints
    """(positions, K) The sites that beat the backhaul, the best first, padded with -1."""
    utility: Floats
    """(positions, K + 1) The utility of each source, and lastly of the backhaul."""
    home_site: Ints
    """(positions,) The site that caches the file after a miss; -1 if there is no source."""

    @classmethod
    def of(cls, plan: ReplayPlan, table_source: TableSource) -> Self:
        log, problem = plan.log, plan.whole
        tables, link_shares = problem_tables(problem, table_source)
        link_count, regions, width = tables.cache_utility.shape
        rng = np.random.default_rng(problem.solver.seed)
        position = draw_rows(tables.region_cell, tables.region_share, log.place, rng)
        if link_shares is not None:
            links = link_shares.tocoo()
            position += regions * links.col[draw_rows(links.row, links.data, log.user, rng)]

        utility, backhaul = tables.cache_utility.reshape(-1, width), tables.backhaul_utility.ravel()
        sources = np.tile(tables.sources, (link_count, 1))
        useful = (utility > backhaul[:, np.newaxis]) & (sources >= 0)
        useful &= problem.constraints.capacity[sources] > 0
        is_own = useful & (sources == np.tile(tables.region_cell, link_count)[:, np.newaxis])
        order = np.lexsort((~is_own, -utility, ~useful))
        ranked = np.take_along_axis(np.where(useful, sources, -1), order, axis=1).astype(np.int32)
        own = np.where(is_own, sources, -1).max(axis=1)
        return cls(
            file=problem.demand.find_files(log.file_ids)[log.file],
            position=position.astype(np.int32),
            sources=ranked,
            utility=np.column_stack([np.take_along_axis(utility, order, axis=1), backhaul]),
            home_site=np.where(own >= 0, own, ranked[:, 0]).astype(np.int32),
        )

    def served_by(self, contents: Sparse, rows: slice) -> Slots:
        """Replay these rows of the log against `contents`, of shape (sites, files)."""
        file, position = self.file[rows], self.position[rows]
        slots = np.full(len(file), MISS, dtype=np.int16)
        for slot in range(self.sources.shape[1]):
            site = self.sources[position, slot]
            if (waiting := np.flatnonzero((slots == MISS) & (site >= 0) & (file >= 0))).size:
                slots[waiting[contents[site[waiting], file[waiting]] > 0]] = slot
        return slots
