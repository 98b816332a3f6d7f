"""Ordered order-K Voronoi regions: the areas in which the K nearest sites, in order, are fixed.

Voronoi cells are convex, so a convex polygon has the same next-nearest site throughout exactly if
all its corners do. Polygons are therefore cut along perpendicular bisectors until their corners
agree. That needs only nearest-neighbour queries, and has no special cases for collinear or
cocircular sites. Positions are in metres.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from cellcache.arrays import Flags, Floats, Ints, Offsets
from cellcache.network.polygons import ConvexPolygons, Shape, Shapes, convex_pieces

# A corner this close to a bisector, relative to its polygon's largest coordinate, lies on it. That
# must exceed the rounding of a cut, or the same cut would be made for ever.
_ROUNDING = 1e-12
# Nearly cocircular sites leave slivers. Regions below this share of their cell are dropped.
_SMALLEST_SHARE = 1e-8


@dataclass(frozen=True, eq=False)
class Regions:
    sources: Ints
    """(regions, K) The nearest sites, in order. The first is the region's cell."""
    area_m2: Floats
    pieces: ConvexPolygons
    """Convex pieces that tile the regions, which the boundary may have made concave or split."""
    piece_region: Offsets

    @property
    def share(self) -> Floats:
        """Each region's share of its cell."""
        return _shares(self.sources[:, 0], self.area_m2)


class Voronoi:
    """The cells and regions of sites at distinct positions, within a boundary that covers them."""

    def __init__(self, positions_m: Floats, boundary: Shape) -> None:
        from scipy.spatial import KDTree

        self._positions_m = positions_m
        self._tree: Any = KDTree(positions_m)
        self._boundary = boundary

    def cells(self, sites: Offsets) -> Shapes:
        return self._within_boundary(self._convex_cells(sites))[0]

    def regions(self, sites: Offsets, neighbors: int) -> Regions:
        """The regions of the cells of `sites`, which must be in ascending order."""
        cells, is_clipped = self._within_boundary(self._convex_cells(sites))
        shapes, sources = shapely.convex_hull(cells), sites[:, None]
        for _ in range(1, neighbors):
            shapes, sources = self._by_next_site(shapes, sources)
        cell = np.searchsorted(sites, sources[:, 0])
        at_edge = is_clipped[cell]
        shapes[at_edge] = shapely.intersection(shapes[at_edge], cells[cell[at_edge]])
        area_m2 = shapely.area(shapes)
        kept = _shares(cell, area_m2) > _SMALLEST_SHARE
        return Regions(sources[kept].astype(np.int32), area_m2[kept], *convex_pieces(shapes[kept]))

    def _within_boundary(self, shapes: Shapes) -> tuple[Shapes, Flags]:
        # Threads can't share a prepared geometry, so each call prepares a copy.
        boundary = shapely.from_wkb(self._boundary.wkb)
        shapely.prepare(boundary)
        is_clipped = ~shapely.covers(boundary, shapes)
        clipped = shapes.copy()
        # A zero buffer removes the lines and points that are left where two edges touch.
        clipped[is_clipped] = [
            shape.buffer(0) if shape.geom_type == "GeometryCollection" else shape
            for shape in shapely.intersection(shapes[is_clipped], boundary)
        ]
        return clipped, is_clipped

    def _convex_cells(self, sites: Offsets) -> Shapes:
        """Each site's cell, by clipping the boundary's bounding box with one bisector at a time."""
        polygons = ConvexPolygons.of(np.full(len(sites), self._boundary.envelope))
        number = np.arange(len(sites))
        finished, numbers = [], []
        while len(polygons):
            no_sites = np.empty((len(polygons), 0), dtype=np.int64)
            height, is_cut = self._deepest_cut(polygons, sites[number], no_sites)
            finished.append(polygons.select(~is_cut))
            numbers.append(number[~is_cut])
            polygons, number = polygons.select(is_cut).cut(height), number[is_cut]
        return ConvexPolygons.join(finished).hulls(np.concatenate(numbers))

    def _by_next_site(self, shapes: Shapes, sources: Offsets) -> tuple[Shapes, Offsets]:
        """Split each shape by which site, after its `sources`, is the nearest."""
        polygons, parent = ConvexPolygons.of(shapes), np.arange(len(shapes))
        site_count = len(self._positions_m)
        finished, labels = [], []
        while len(polygons):
            site = self._nearest_other(polygons.inner_points(), sources[parent])
            height, is_cut = self._deepest_cut(polygons, site, sources[parent])
            finished.append(polygons.select(~is_cut))
            labels.append((parent * site_count + site)[~is_cut])
            polygons, parent = polygons.select(is_cut).split(height), np.tile(parent[is_cut], 2)
        # Regions are convex, so the hull of a region's fragments is the region.
        distinct, group = np.unique(np.concatenate(labels), return_inverse=True)
        regions = ConvexPolygons.join(finished).hulls(group)
        longer = np.column_stack([sources[distinct // site_count], distinct % site_count])
        has_area = shapely.area(regions) > 0
        return regions[has_area], longer[has_area]

    def _deepest_cut(
        self, polygons: ConvexPolygons, site: Offsets, excluded: Offsets
    ) -> tuple[Floats, Flags]:
        """Find the polygons with a corner nearer to another site than to `site`.

        `excluded` sites are ignored. Returns the heights of those polygons' corners above the
        bisector that cuts deepest, and a flag for each polygon.
        """
        owner = polygons.owner
        other = self._nearest_other(polygons.corners, excluded[owner])
        depth = self._height(polygons, site[owner], other)
        by_depth = np.lexsort((-depth, owner))
        height = self._height(polygons, site[owner], other[by_depth[polygons.first]][owner])
        is_cut = (np.maximum.reduceat(height, polygons.first) > 0) & (
            np.minimum.reduceat(height, polygons.first) < 0
        )
        return height[is_cut[owner]], is_cut

    def _height(self, polygons: ConvexPolygons, site: Offsets, other: Offsets) -> Floats:
        """How far each corner lies on the other site's side of the bisector, in metres."""
        here, there = self._positions_m[site], self._positions_m[other]
        apart = there - here
        length = np.where(site == other, 1, np.hypot(apart[:, 0], apart[:, 1]))
        height = np.einsum("ij,ij->i", polygons.corners - (here + there) / 2, apart) / length
        rounding = _ROUNDING * (1 + polygons.largest_coordinate[polygons.owner])
        return np.where(np.abs(height) > rounding, height, 0)

    def _nearest_other(self, points: Floats, excluded: Offsets) -> Offsets:
        _, nearest = self._tree.query(points, k=range(1, excluded.shape[1] + 2))
        is_excluded = (nearest[:, :, None] == excluded[:, None, :]).any(axis=2)
        return np.asarray(nearest[np.arange(len(points)), is_excluded.argmin(axis=1)])


def _shares(cell: Ints | Offsets, area_m2: Floats) -> Floats:
    return np.asarray(area_m2 / np.bincount(cell, area_m2)[cell])
