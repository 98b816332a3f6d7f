"""Real sites on a plane. What is costly to derive is worked out when it is first needed."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cellcache.arrays import Floats, Ints, Offsets
from cellcache.network.channels import plan_channels
from cellcache.network.interferers import Interferers
from cellcache.network.polygons import Shape, Shapes
from cellcache.network.projection import Projection
from cellcache.network.regions import Regions, Voronoi
from cellcache.network.spacing import Spacing, derive_boundary
from cellcache.schemas.network import Radio

# A part is a fraction of a second's work, which is how soon progress shows and a cancel is heard.
# A cell has about 2 K^2 regions of K sources each.
_CELLS_PER_PART_TIMES_K_SQUARED = 576


@dataclass(frozen=True, eq=False)
class SiteLayout:
    positions_m: Floats
    """(masts, 2) On the projection's plane."""
    projection: Projection
    spacing: Spacing
    given_channels: tuple[str | None, ...]
    given_boundary: Shape | None
    neighbors: int
    """At most the number of masts."""
    radio: Radio
    _regions: dict[int, Regions] = field(default_factory=dict, repr=False)

    @cached_property
    def boundary(self) -> Shape:
        return self.given_boundary or derive_boundary(self.positions_m, self.spacing)

    @cached_property
    def parts(self) -> list[Offsets]:
        """The masts, in runs whose tables can be computed apart."""
        masts = np.arange(len(self.positions_m))
        size = _CELLS_PER_PART_TIMES_K_SQUARED // max(3, self.neighbors) ** 2
        return [masts[start : start + size] for start in range(0, len(masts), size)]

    def regions(self, part: int) -> Regions:
        if part not in self._regions:
            self._regions[part] = self._voronoi.regions(self.parts[part], self.neighbors)
        return self._regions[part]

    @property
    def sources(self) -> Ints:
        """(regions, K) Of all parts."""
        return np.concatenate([self.regions(part).sources for part in range(len(self.parts))])

    def cells(self) -> Shapes:
        return self._voronoi.cells(np.arange(len(self.positions_m)))

    @cached_property
    def channels(self) -> tuple[str, ...]:
        given = tuple(channel for channel in self.given_channels if channel is not None)
        if len(given) == len(self.given_channels):
            return given
        return plan_channels(self.given_channels, self.sources)

    @cached_property
    def interferers(self) -> Interferers:
        numbers = {channel: number for number, channel in enumerate(dict.fromkeys(self.channels))}
        return Interferers.of(self.positions_m, np.array([numbers[c] for c in self.channels]))

    @cached_property
    def _voronoi(self) -> Voronoi:
        return Voronoi(self.positions_m, self.boundary)
