"""How far apart sites stand, which of them stand alone, and the area that they serve."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import shapely

from cellcache.arrays import Flags, Floats
from cellcache.network.polygons import Shape
from cellcache.network.radio import range_m
from cellcache.schemas.network import Radio

# The third neighbour rather than the first, as sites often stand in twos and threes.
_NEIGHBOUR = 3
_ROOF_M = 16
_MOST_ON_A_ROOF = 24
# Just enough for the discs of a square grid to leave no gaps.
_RADIUS_PER_SPACING = 0.75
_RADIUS_RANGE_M = (10, 20_000)
_WIDEST_TO_TYPICAL = 10
_LONE_SITE_SNR = 100

_REMOTE_M = 50_000
_REMOTE_TO_TYPICAL = 20
_REMOTE_GROUP_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Spacing:
    local_m: Floats
    """(sites,) The distance to a site's near neighbours."""
    typical_m: float
    is_remote: Flags
    """(sites,) Whether a site is one of a few that lie far from the rest."""

    @classmethod
    def of(cls, positions_m: Floats, radio: Radio) -> Self:
        from scipy.spatial import KDTree

        count = len(positions_m)
        if count == 1:
            across_m = range_m(radio, _LONE_SITE_SNR, radio.bandwidth_mhz) / _RADIUS_PER_SPACING
            return cls(np.array([across_m]), across_m, np.array([False]))
        tree = KDTree(positions_m)
        rank = int(np.clip((count - 1) // 2, 1, _NEIGHBOUR))
        distances_m = tree.query(positions_m, k=min(count, _MOST_ON_A_ROOF + rank))[0]
        local_m = _beyond_the_roof(distances_m, rank)
        typical_m = float(np.quantile(local_m, 0.5, method="lower"))
        # A remote site has too few others within a long way to be part of a town of its own.
        few = min(max(5, int(count * _REMOTE_GROUP_SHARE)), 50, max(1, (count - 1) // 2))
        beyond_few_m = tree.query(positions_m, k=[few + 1])[0][:, 0]
        is_remote = beyond_few_m > max(_REMOTE_M, _REMOTE_TO_TYPICAL * typical_m)
        return cls(local_m, typical_m, is_remote & ~is_remote.all())


def _beyond_the_roof(distances_m: Floats, rank: int) -> Floats:
    """The distance to the `rank`-th neighbour, not counting antennas on the site's own roof."""
    on_the_roof = (distances_m < _ROOF_M).sum(axis=1)
    column = (on_the_roof + rank - 1).clip(max=distances_m.shape[1] - 1)
    beyond_m = distances_m[np.arange(len(column)), column]
    return np.where(beyond_m < _REMOTE_M, beyond_m, distances_m[:, rank])


def derive_boundary(positions_m: Floats, spacing: Spacing) -> Shape:
    """A disc round each site, wider where sites are sparse, and the small gaps between them."""
    widest_m = _WIDEST_TO_TYPICAL * spacing.typical_m
    across_m = np.where(spacing.is_remote, spacing.typical_m, spacing.local_m.clip(max=widest_m))
    radius_m = (_RADIUS_PER_SPACING * across_m).clip(*_RADIUS_RANGE_M)
    discs = shapely.union_all(shapely.buffer(shapely.points(positions_m), radius_m, quad_segs=4))
    filled = [
        shapely.Polygon(
            part.exterior,
            [hole for hole in part.interiors if shapely.Polygon(hole).area > widest_m**2],
        )
        for part in shapely.get_parts(discs)
    ]
    return shapely.union_all(filled)
