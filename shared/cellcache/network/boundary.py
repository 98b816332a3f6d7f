"""The area that users may be in: given as a ring, or derived from the spacing of the sites."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import shapely

from cellcache.arrays import Flags, Floats
from cellcache.errors import InputError
from cellcache.network.polygons import Shape
from cellcache.network.projection import Projection
from cellcache.network.radio import range_m
from cellcache.schemas.network import Radio

Points = Sequence[tuple[float, float]]

# A site this near the boundary counts as inside it.
_MARGIN_M = 1e-3
_MARGIN_DEGREES = 1e-8
# The third neighbour rather than the first, as sites often stand in twos and threes.
_SPACING_RANK = 3
_SAME_ROOF_M = 16
_MAX_SITES_ON_A_ROOF = 24
# Just enough for the discs of a square grid to leave no gaps.
_RADIUS_PER_SPACING = 0.75
_RADIUS_RANGE_M = (10, 20_000)
_WIDEST_TO_TYPICAL = 10
# A network of one site extends to where the SNR falls to this.
_LONE_SITE_SNR = 100
_REMOTE_M = 50_000
_REMOTE_TO_TYPICAL = 20
_REMOTE_GROUP_SHARE = 0.02


def boundary_polygon(ring: Points, projection: Projection, place: str) -> Shape:
    """Check the ring, and return it as a polygon in the input's coordinates."""
    points = np.array(ring, dtype=np.float64).reshape(-1, 2)
    if projection.is_geographic and (np.abs(points) > (360, 90)).any():
        lon, lat = points[(np.abs(points) > (360, 90)).any(axis=1)][0]
        swapped = "; the two seem swapped" if abs(lon) <= 90 and abs(lat) <= 360 else ""
        raise InputError(
            place,
            f"the sites are in degrees, so points should be [lon, lat], not [{lon:g}, {lat:g}]"
            + swapped,
        )
    circles_globe = np.ptp(points[:, 0]) >= 360
    points = projection.unwrapped(points)
    if projection.is_geographic and circles_globe and np.ptp(points[:, 0]) == 0:
        raise InputError(place, "goes all round the globe; narrow it to where users are")
    if shapely.MultiPoint(points).convex_hull.area == 0:
        raise InputError(place, "encloses no area; give at least three points, not all on a line")
    polygon = shapely.Polygon(points)
    if not polygon.is_valid:
        where = shapely.is_valid_reason(polygon).partition("[")[2].rstrip("]").replace(" ", ", ")
        raise InputError(
            place, f"crosses itself at ({where}); list its points in order round the edge"
        )
    return polygon


def lie_outside(polygon: Shape, points: Floats, projection: Projection) -> Flags:
    margin = _MARGIN_DEGREES if projection.is_geographic else _MARGIN_M
    shapely.prepare(polygon)
    sites = shapely.points(projection.unwrapped(points))
    return np.asarray(~shapely.dwithin(polygon, sites, margin))


def projected_boundary(polygon: Shape, positions_m: Floats, projection: Projection) -> Shape:
    """The polygon in metres, with a small disc added for any site that rounding left outside."""
    boundary = projection.shape_to_metres(polygon)
    if not boundary.is_valid:
        boundary = shapely.make_valid(boundary, method="structure", keep_collapsed=False)
    shapely.prepare(boundary)
    outside = shapely.points(positions_m[~shapely.intersects_xy(boundary, *positions_m.T)])
    shapely.destroy_prepared(boundary)
    if len(outside) == 0:
        return boundary
    discs = shapely.buffer(
        outside, 2 * shapely.distance(outside, boundary) + _MARGIN_M, quad_segs=2
    )
    return shapely.union_all([boundary, *discs])


@dataclass(frozen=True, eq=False)
class Spacing:
    """How far apart the sites are."""

    local_m: Floats
    """(sites,) The distance from each site to its third nearest neighbour."""
    typical_m: float
    is_remote: Flags
    """(sites,) Whether a site is one of a few that lie far from the rest."""

    @classmethod
    def of(cls, positions_m: Floats, radio: Radio) -> Self:
        from scipy.spatial import KDTree

        count = len(positions_m)
        if count == 1:
            spacing_m = range_m(radio, _LONE_SITE_SNR, radio.bandwidth_mhz) / _RADIUS_PER_SPACING
            return cls(np.array([spacing_m]), spacing_m, np.array([False]))
        tree = KDTree(positions_m)
        rank = int(np.clip((count - 1) // 2, 1, _SPACING_RANK))
        distances_m = tree.query(positions_m, k=min(count, _MAX_SITES_ON_A_ROOF + rank))[0]
        local_m = _distance_beyond_roof(distances_m, rank)
        typical_m = float(np.quantile(local_m, 0.5, method="lower"))
        # A site is remote if no more than `group_size` sites, itself included, are anywhere near.
        group_size = min(max(5, int(count * _REMOTE_GROUP_SHARE)), 50, max(1, (count - 1) // 2))
        to_others_m = tree.query(positions_m, k=[group_size + 1])[0][:, 0]
        is_remote = to_others_m > max(_REMOTE_M, _REMOTE_TO_TYPICAL * typical_m)
        return cls(local_m, typical_m, is_remote & ~is_remote.all())


def _distance_beyond_roof(distances_m: Floats, rank: int) -> Floats:
    """The distance to the `rank`-th neighbour, not counting antennas on the site's own roof."""
    same_roof = (distances_m < _SAME_ROOF_M).sum(axis=1)
    column = (same_roof + rank - 1).clip(max=distances_m.shape[1] - 1)
    beyond_m = distances_m[np.arange(len(column)), column]
    return np.where(beyond_m < _REMOTE_M, beyond_m, distances_m[:, rank])


def derive_boundary(positions_m: Floats, spacing: Spacing) -> Shape:
    """The union of a disc around each site, sized by the local spacing, without small holes."""
    widest_m = _WIDEST_TO_TYPICAL * spacing.typical_m
    spacing_m = np.where(spacing.is_remote, spacing.typical_m, spacing.local_m.clip(max=widest_m))
    radius_m = (_RADIUS_PER_SPACING * spacing_m).clip(*_RADIUS_RANGE_M)
    discs = shapely.union_all(shapely.buffer(shapely.points(positions_m), radius_m, quad_segs=4))
    filled = [
        shapely.Polygon(
            part.exterior,
            [hole for hole in part.interiors if shapely.Polygon(hole).area > widest_m**2],
        )
        for part in shapely.get_parts(discs)
    ]
    return shapely.union_all(filled)
