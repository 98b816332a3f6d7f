"""Which caches could serve each request of a log, and with what utility."""

from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cellcache.arrays import Floats, Ints, Sparse
from cellcache.network.network import UtilityTables
from cellcache.optimize.rows import draw_rows

Slots: TypeAlias = NDArray[np.int16]
"""For each request, which of its sources served it; `MISS` for the backhaul."""
MISS = -1


@dataclass(frozen=True, eq=False)
class Routing:
    """A log gives only the cell, so each request is put in a randomly drawn region of it.

    All methods are scored on the same draw. A position is a pair of a region and a link class.
    """

    file: Ints
    """(requests,) Numbered as in the problem; -1 for a file that is not in the catalog."""
    position: Ints
    """(requests,)"""
    sources: Ints
    """(positions, K) The sites that beat the backhaul, the best first, padded with -1."""
    utility: Floats
    """(positions, K + 1) The utility of each source, and lastly of the backhaul."""
    home_site: Ints
    """(positions,) The site that caches the file after a miss; -1 if there is no source."""

    @classmethod
    def draw(
        cls,
        *,
        file: Ints,
        site: Ints,
        user: Ints,
        tables: UtilityTables,
        link_shares: Sparse | None,
        capacity: Floats,
        seed: int,
    ) -> Self:
        """`file`, `site` and `user` describe the requests. `user` indexes `link_shares`."""
        link_count, regions, width = tables.cache_utility.shape
        # Two streams, so that a request's draw does not depend on how many requests follow it.
        rng = np.random.default_rng(seed)
        position = draw_rows(tables.region_cell, tables.region_share, site, rng)
        if link_shares is not None:
            links, rng = link_shares.tocoo(), rng.spawn(1)[0]
            position += regions * links.col[draw_rows(links.row, links.data, user, rng)]

        utility, backhaul = tables.cache_utility.reshape(-1, width), tables.backhaul_utility.ravel()
        sources = np.tile(tables.sources, (link_count, 1))
        useful = (utility > backhaul[:, np.newaxis]) & (sources >= 0)
        useful &= capacity[sources] > 0
        is_own = useful & (sources == np.tile(tables.region_cell, link_count)[:, np.newaxis])
        order = np.lexsort((~is_own, -utility, ~useful))[:, : useful.sum(axis=1).max(initial=1)]
        ranked = np.take_along_axis(np.where(useful, sources, -1), order, axis=1).astype(np.int32)
        own = np.where(is_own, sources, -1).max(axis=1)
        return cls(
            file=file,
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
