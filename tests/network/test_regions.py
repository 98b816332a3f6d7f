import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from cellcache.network.regions import Voronoi
from tests.support.exact_geometry import exact_region
from tests.support.networks import box, scattered

TURNS = np.exp(2j * np.pi * np.arange(24) / 24)
WIDE = shapely.Polygon(box(-700, -700, 700, 700))
COMB = WIDE - shapely.box(30, -700, 60, 500) - shapely.box(130, -300, 170, 700)
LAYOUTS = {
    "one site": [(0, 0)],
    "two sites": [(0, 0), (100, 0)],
    "straight road": [(100 * step, 70 * step) for step in range(5)],
    "square grid": [(100 * x, 100 * y) for x in range(4) for y in range(4)],
    "long thin triangle": [(0, 0), (100, -600), (0, -600)],
    "circle": 300 * np.column_stack([TURNS.real, TURNS.imag]),
    "circle and centre": 300 * np.array([(0, 0), *zip(TURNS.real, TURNS.imag, strict=True)]),
    "a centimetre apart": [(0, 0), (0.01, 0), (0.02, 0), (400, 400)],
    "on the boundary": [(-700, -700), (700, 0), (0, 700), (0, 0)],
}


def regions_of(points, boundary, neighbors):
    points = np.array(points, dtype=float)
    return Voronoi(points, boundary).regions(np.arange(len(points)), min(neighbors, len(points)))


def assert_tiles_the_boundary(points, boundary, neighbors):
    regions = regions_of(points, boundary, neighbors)
    triangles, piece = regions.pieces.fan()
    region = regions.piece_region[piece]
    assert regions.area_m2.sum() == pytest.approx(boundary.area, rel=1e-6)
    assert np.bincount(region, shapely.area(shapely.polygons(triangles))) == pytest.approx(
        regions.area_m2, rel=1e-6
    )
    assert len(np.unique(regions.sources, axis=0)) == len(regions.sources)
    assert set(regions.sources[:, 0]) == set(range(len(points)))

    corners = triangles.reshape(-1, 2)
    assert shapely.dwithin(boundary, shapely.points(triangles.mean(axis=1)), 1e-6).all()
    distances = np.linalg.norm(corners[:, None] - np.array(points), axis=2)
    listed = np.take_along_axis(distances, regions.sources[region].repeat(3, 0), 1)
    np.testing.assert_allclose(listed, np.sort(distances)[:, : listed.shape[1]], atol=1e-5)


@pytest.mark.parametrize("boundary", [WIDE, COMB], ids=["box", "comb"])
@pytest.mark.parametrize("neighbors", [1, 3, 6])
@pytest.mark.parametrize("name", LAYOUTS)
def test_regions_tile_the_boundary_and_list_the_nearest_sites_in_order(name, neighbors, boundary):
    points = [point for point in LAYOUTS[name] if boundary.covers(shapely.Point(point))]
    assert_tiles_the_boundary(points, boundary, neighbors)


@given(
    st.sets(st.tuples(st.integers(-4, 4), st.integers(-4, 4)), min_size=1, max_size=14),
    st.integers(1, 5),
    st.sampled_from([0, 1e-9, 1e-6, 1e-3]),
)
def test_ties_and_near_ties_leave_no_gap_or_overlap(lattice_points, neighbors, jitter_m):
    points = 100.0 * np.array(sorted(lattice_points))
    points += np.random.default_rng(0).normal(0, jitter_m, points.shape)
    assert_tiles_the_boundary(points, WIDE, neighbors)


def test_areas_match_those_from_clipping_by_every_bisector():
    points = scattered(10)
    regions = regions_of(points, WIDE, 3)
    exact = [exact_region(points, WIDE, sources).area for sources in regions.sources]
    assert regions.area_m2 == pytest.approx(exact, rel=1e-9)


def test_close_sites_keep_their_regions_beside_one_a_continent_away():
    points = np.array([*scattered(12, spacing_m=1), (5e6, 3e6)])
    assert_tiles_the_boundary(points, shapely.box(-10, -10, 6e6, 6e6), 3)


def test_some_cells_can_be_computed_without_the_others():
    points = scattered(30)
    whole, some = regions_of(points, WIDE, 3), Voronoi(points, WIDE).regions(np.arange(7, 19), 3)
    theirs = np.isin(whole.sources[:, 0], np.arange(7, 19))
    np.testing.assert_array_equal(some.sources, whole.sources[theirs])
    np.testing.assert_array_equal(some.area_m2, whole.area_m2[theirs])
