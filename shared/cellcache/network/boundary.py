"""Checking the boundary that a user gives."""

from collections.abc import Sequence

import numpy as np
import shapely

from cellcache.arrays import Flags, Floats
from cellcache.errors import InputError
from cellcache.network.polygons import Shape
from cellcache.network.projection import Projection

Points = Sequence[tuple[float, float]]

# A site this near the boundary is on it.
_MARGIN_M = 1e-3
_MARGIN_DEGREES = 1e-8


def boundary_polygon(ring: Points, projection: Projection, place: str) -> Shape:
    """The ring as a polygon, in the user's coordinates."""
    points = np.array(ring, dtype=np.float64).reshape(-1, 2)
    if projection.is_geographic and (np.abs(points) > (360, 90)).any():
        lon, lat = points[(np.abs(points) > (360, 90)).any(axis=1)][0]
        swapped = "; the two seem swapped" if abs(lon) <= 90 and abs(lat) <= 360 else ""
        raise InputError(
            place,
            f"the sites are in degrees, so points should be [lon, lat], not [{lon:g}, {lat:g}]"
            + swapped,
        )
    is_all_round = np.ptp(points[:, 0]) >= 360
    points = projection.unwrapped(points)
    if projection.is_geographic and is_all_round and np.ptp(points[:, 0]) == 0:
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
    """In metres. Where rounding leaves a site just outside, the edge bulges to take it in."""
    boundary = projection.shape_to_metres(polygon)
    if not boundary.is_valid:
        boundary = shapely.make_valid(boundary, method="structure", keep_collapsed=False)
    shapely.prepare(boundary)
    strays = shapely.points(positions_m[~shapely.intersects_xy(boundary, *positions_m.T)])
    shapely.destroy_prepared(boundary)
    if len(strays) == 0:
        return boundary
    bulges = shapely.buffer(strays, 2 * shapely.distance(strays, boundary) + _MARGIN_M, quad_segs=2)
    return shapely.union_all([boundary, *bulges])
