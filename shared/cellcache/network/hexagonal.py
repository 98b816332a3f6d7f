"""The paper's layout: seven hexagonal cells with wrap-around, on an endless reuse-3 lattice."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
import shapely

from cellcache.arrays import Floats, Ints
from cellcache.network.interferers import Interferers
from cellcache.network.polygons import ConvexPolygons, Shape, Shapes
from cellcache.network.regions import Regions
from cellcache.schemas.network import Radio

CELL_COUNT = 7
# Going round cell i, its neighbours are i plus these, modulo 7.
_ROUND_A_CELL = (1, 3, 2, 6, 4, 5)
_INTERFERER_COUNT = 18
_SIXTH_TURN = np.exp(1j * math.pi / 3)


@dataclass(frozen=True, eq=False)
class HexagonalLayout:
    cell_radius_m: float
    neighbors: int
    radio: Radio

    @property
    def positions_m(self) -> Floats:
        """Cell 0 in the middle, and the others round it."""
        places = np.zeros(CELL_COUNT, dtype=complex)
        places[list(_ROUND_A_CELL)] = _SIXTH_TURN ** np.arange(6)
        return self._in_metres(places)

    def cells(self) -> Shapes:
        corners = self._in_metres(_SIXTH_TURN ** (np.arange(6) + 0.5) / math.sqrt(3))
        return np.asarray(shapely.polygons(self.positions_m[:, None] + corners))

    @property
    def boundary(self) -> Shape:
        return shapely.union_all(self.cells(), grid_size=self.cell_radius_m * 1e-9)

    @property
    def sources(self) -> Ints:
        """(regions, K) Its own site, the one across the edge, and the one at the corner."""
        offsets = [
            (0, across, _ROUND_A_CELL[(side + turn) % 6])[: self.neighbors]
            for side, across in enumerate(_ROUND_A_CELL)
            for turn in (-1, 1)
        ]
        sources = (np.arange(CELL_COUNT)[:, None, None] + np.unique(offsets, axis=0)) % CELL_COUNT
        return np.asarray(sources.reshape(-1, self.neighbors), dtype=np.int32)

    def typical_region(self) -> tuple[Regions, Interferers]:
        """One of a cell's twelve triangles, which are all alike, and the sites that it hears."""
        triangle = self._in_metres(np.array([0, 1 / 2, (1 + _SIXTH_TURN) / 3]))
        region = Regions(
            sources=np.arange(self.neighbors, dtype=np.int32)[None],
            area_m2=np.array([shapely.Polygon(triangle).area]),
            pieces=ConvexPolygons(triangle, np.array([3])),
            piece_region=np.zeros(1, dtype=np.int64),
        )
        lattice = np.array([a + b * _SIXTH_TURN for a, b in product(range(-2, 3), repeat=2)])
        nearest = lattice[np.argsort(np.abs(lattice))][: _INTERFERER_COUNT + 1]
        servers = np.array([0, 1, _SIXTH_TURN])
        places = ((1 + _SIXTH_TURN) * nearest[:, None] + servers).ravel()
        return region, Interferers.of(self._in_metres(places), np.arange(len(places)) % 3)

    def _in_metres(self, places: np.ndarray) -> Floats:
        """From complex numbers, in units of the distance between sites."""
        return np.asarray(2 * self.cell_radius_m * np.column_stack([places.real, places.imag]))
