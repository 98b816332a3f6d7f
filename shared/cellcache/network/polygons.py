"""Many convex polygons in flat arrays, so that numpy can clip all of them at once."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
import shapely
from numpy.typing import NDArray

from cellcache.arrays import Flags, Floats, Offsets

Shape: TypeAlias = Any
"""A shapely geometry. shapely ships no types."""
Shapes: TypeAlias = NDArray[np.object_]


@dataclass(frozen=True, eq=False)
class ConvexPolygons:
    corners: Floats
    """(corners, 2) Polygon after polygon, each in order round its edge."""
    counts: Offsets
    """(polygons,) How many corners each has."""

    @classmethod
    def of(cls, shapes: Shapes) -> Self:
        """From shapely polygons, which repeat their first corner at the end."""
        corners, owner = shapely.get_coordinates(shapes, return_index=True)
        counts = np.bincount(owner, minlength=len(shapes))
        return cls(np.delete(corners, np.cumsum(counts) - 1, axis=0), counts - 1)

    @classmethod
    def join(cls, batches: list[Self]) -> Self:
        return cls(
            np.concatenate([batch.corners for batch in batches]),
            np.concatenate([batch.counts for batch in batches]),
        )

    def __len__(self) -> int:
        return len(self.counts)

    @cached_property
    def owner(self) -> Offsets:
        """(corners,) The polygon that each corner belongs to."""
        return np.repeat(np.arange(len(self)), self.counts)

    @cached_property
    def first(self) -> Offsets:
        return np.cumsum(self.counts) - self.counts

    @cached_property
    def following(self) -> Offsets:
        """(corners,) The next corner of the same polygon."""
        following = np.arange(1, len(self.corners) + 1)
        following[self.first + self.counts - 1] = self.first
        return following

    @cached_property
    def largest_coordinate(self) -> Floats:
        return np.asarray(np.maximum.reduceat(np.abs(self.corners), self.first).max(axis=1))

    def boxes(self) -> tuple[Floats, Floats]:
        """(polygons, 2) each: the middle of a polygon's bounding box, and its sides."""
        low = np.minimum.reduceat(self.corners, self.first)
        high = np.maximum.reduceat(self.corners, self.first)
        return (low + high) / 2, high - low

    def inner_points(self) -> Floats:
        return np.asarray(np.add.reduceat(self.corners, self.first) / self.counts[:, None])

    def select(self, chosen: Flags) -> Self:
        return type(self)(self.corners[chosen[self.owner]], self.counts[chosen])

    def cut(self, height: Floats) -> Self:
        """Sutherland-Hodgman clipping: keep the part of each polygon where `height` <= 0.

        `height` (corners,) holds the values at the corners of a linear function for each polygon.
        """
        next_height = height[self.following]
        crosses = height * next_height < 0
        along = np.divide(height, height - next_height, out=np.zeros_like(height), where=crosses)
        crossings = self.corners + along[:, None] * (self.corners[self.following] - self.corners)
        kept = np.column_stack([height <= 0, crosses])
        corners = np.stack([self.corners, crossings], axis=1)[kept]
        return type(self)(corners, np.add.reduceat(kept.sum(axis=1), self.first))

    def split(self, height: Floats) -> Self:
        """Both sides of `cut`: first all the parts below it, then all those above."""
        return self.join([self.cut(height), self.cut(-height)])

    def hulls(self, group: Offsets) -> Shapes:
        """The convex hull of each group's polygons. Groups are numbered from 0, with no gaps."""
        corner_group = group[self.owner]
        order = np.argsort(corner_group, kind="stable")
        paths = shapely.linestrings(self.corners[order], indices=corner_group[order])
        return np.asarray(shapely.convex_hull(paths))

    def fan(self) -> tuple[Floats, Offsets]:
        """A fan triangulation: the triangles (n, 3, 2), and the polygon of each."""
        apex = self.first[self.owner]
        middle = np.flatnonzero((np.arange(len(apex)) != apex) & (self.following != apex))
        corners = np.column_stack([apex[middle], middle, self.following[middle]])
        return self.corners[corners], self.owner[middle]


def polygon_parts(shapes: Shapes) -> tuple[Shapes, Offsets]:
    """The polygons in `shapes`, without the lines and points that clipping leaves behind."""
    parts, owner = shapely.get_parts(shapes, return_index=True)
    has_area = shapely.area(parts) > 0
    return parts[has_area], owner[has_area]


def convex_pieces(shapes: Shapes) -> tuple[ConvexPolygons, Offsets]:
    """Pieces that tile `shapes`, convex or not, and the shape that each lies in."""
    parts, owner = polygon_parts(shapes)
    hulls = shapely.convex_hull(parts)
    is_convex = shapely.area(hulls) <= shapely.area(parts) * (1 + 1e-9)
    triangles, part = polygon_parts(shapely.constrained_delaunay_triangles(parts[~is_convex]))
    return (
        ConvexPolygons.of(np.concatenate([hulls[is_convex], triangles])),
        np.concatenate([owner[is_convex], owner[~is_convex][part]]),
    )
