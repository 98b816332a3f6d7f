"""Conversion between the input's coordinates and metres on a plane centred on the network."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import shapely
import shapely.affinity

from cellcache.arrays import Floats
from cellcache.network.polygons import Shape

# Straight edges bend under projection, so longer ones are first split to this length.
_EDGE_DEGREES = 0.02
_EDGE_M = 2000


@dataclass(frozen=True)
class Projection:
    """A shift for metres; for [lon, lat], the azimuthal equidistant projection on WGS84."""

    centre: tuple[float, float]
    is_geographic: bool

    @classmethod
    def around(cls, points: Floats, *, is_geographic: bool) -> Self:
        """Centred on the median, so that a few outliers don't move it."""
        if not is_geographic:
            x_m, y_m = np.median(points, axis=0).tolist()
            return cls((x_m, y_m), is_geographic)
        lon = np.radians(points[:, 0])
        rough_lon = np.degrees(np.arctan2(np.sin(lon).sum(), np.cos(lon).sum()))
        middle_lon, middle_lat = np.median(_near_meridian(points, rough_lon), axis=0).tolist()
        return cls((middle_lon, middle_lat), is_geographic)

    def to_metres(self, points: Floats) -> Floats:
        if not self.is_geographic:
            return np.asarray(points - self.centre)
        azimuth, _, distance = _wgs84().inv(*self._centres(points), *points.T.tolist())
        bearing = np.radians(azimuth)
        return np.column_stack([distance * np.sin(bearing), distance * np.cos(bearing)])

    def from_metres(self, points_m: Floats) -> Floats:
        if not self.is_geographic:
            return np.asarray(points_m + self.centre)
        azimuth = np.degrees(np.arctan2(*points_m.T)).tolist()
        lon, lat, _ = _wgs84().fwd(
            *self._centres(points_m), azimuth, np.hypot(*points_m.T).tolist()
        )
        return self.unwrapped(np.column_stack([lon, lat]))

    def unwrapped(self, points: Floats) -> Floats:
        """Longitudes shifted to within 180 degrees of the centre, to avoid the antimeridian."""
        return _near_meridian(points, self.centre[0]) if self.is_geographic else points

    def shape_to_metres(self, shape: Shape) -> Shape:
        if self.is_geographic:
            shape = shapely.segmentize(shape, _EDGE_DEGREES)
        return shapely.transform(shape, self.to_metres)

    def shape_from_metres(self, shape_m: Shape) -> Shape:
        """A shape that crosses the antimeridian is cut in two there, as GeoJSON requires."""
        if not self.is_geographic:
            return shapely.transform(shape_m, self.from_metres)
        shape = shapely.transform(shapely.segmentize(shape_m, _EDGE_M), self.from_metres)
        west, _, east, _ = shape.bounds
        if west >= -180 and east <= 180:
            return shape
        world = shapely.box(-180, -90, 180, 90)
        turned = [shapely.affinity.translate(shape.buffer(0), turn) for turn in (-360, 0, 360)]
        return shapely.GeometryCollection(list(shapely.intersection(turned, world))).buffer(0)

    def _centres(self, points: Floats) -> tuple[list[float], list[float]]:
        # Lists, as pyproj takes an array of one number for a scalar.
        return [self.centre[0]] * len(points), [self.centre[1]] * len(points)


def _near_meridian(points: Floats, meridian: float) -> Floats:
    turns = np.round((points[:, 0] - meridian) / 360)
    return np.column_stack([points[:, 0] - 360 * turns, points[:, 1]])


def _wgs84() -> Any:
    from pyproj import Geod

    return Geod(ellps="WGS84")
