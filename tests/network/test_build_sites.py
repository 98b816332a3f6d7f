"""Site lists as they come: what is merged, what is warned of, and what is refused."""

import json

import numpy as np
import pytest
from pyproj import Proj

from cellcache.errors import InputError
from cellcache.network.description import site_positions
from cellcache.planning.load import load_problem
from cellcache.planning.solve import solve
from tests.support.networks import (
    HEXAGONS,
    MACRO_RADIO,
    assert_same_tables,
    box,
    network_of,
    scattered,
    sites_document,
    tables_of,
    warning,
)

DEGREES = ("lon", "lat")


def solved(network, row_count):
    demand = {"preferences": [[5, 3, 2]], "locations": [[1] * row_count]}
    return solve(load_problem({"network": network, "demand": demand, "cache_size": 1})).summary


def cell_areas(network):
    return np.array([cell.area for cell in network.layout.cells()])


@pytest.mark.parametrize(
    "points",
    [
        [(0, 0)],
        [(0, 0), (90, 0)],
        [(100 * step, 0) for step in range(5)],
        [(100 * x, 100 * y) for x in range(3) for y in range(3)],
        [(0, 0), (100, -600), (0, -600)],
    ],
    ids=["one", "two", "road", "grid", "thin"],
)
def test_awkward_layouts_solve_within_a_derived_boundary(points):
    network = network_of(sites_document(points, neighbors=3))
    assert network.layout.sources.shape[1] == min(3, len(points))
    assert network.layout.regions(0).area_m2.sum() == pytest.approx(network.layout.boundary.area)
    summary = solved(sites_document(points), len(points))
    assert summary.objective > 5 * summary.baselines.no_cache.objective > 0


def test_rows_at_one_position_are_one_site():
    document = sites_document([(0, 0), (90, 0), (0, 0), (90, 0), (0, 0)], ["a", None, "b", "c"])
    for row, size in ((0, 2), (2, 7), (4, 3)):
        document["sites"][row]["cache_size"] = size
    network = network_of(document)
    assert network.site_ids == ("s0", "s1")
    assert network.site_index == {"s0": 0, "s1": 1, "s2": 0, "s3": 1, "s4": 0}
    assert network.row_sites.tolist() == [0, 1, 0, 1, 0]
    assert network.layout.channels == ("a", "c")
    np.testing.assert_array_equal(network.cache_sizes, [7, np.nan])
    assert "5 rows stand at 2 positions" in warning(network, "sites_merged")


def test_a_row_given_twice_is_harmless():
    document = sites_document([(0, 0), (90, 0)])
    document["sites"].append(document["sites"][0])
    assert network_of(document).row_sites.tolist() == [0, 1, 0]


@pytest.mark.parametrize("corner", [(144.96, -37.81), (179.9999, -16.8), (-1e-4, 0.5), (15, 78)])
@pytest.mark.parametrize("has_boundary", [False, True])
def test_degrees_a_ten_thousandth_apart_give_what_metres_do(corner, has_boundary):
    degrees = corner + 1e-4 * np.array([(x, y) for x in range(3) for y in range(3)] + [(3.3, 0.6)])
    ring = corner + 1e-4 * np.array(box(-1, -1, 5, 3))
    to_metres = Proj(proj="tmerc", lon_0=corner[0], lat_0=corner[1], ellps="WGS84")

    def tables(convert, keys):
        boundary = convert(ring).tolist() if has_boundary else None
        return tables_of(sites_document(convert(degrees), keys=keys, boundary=boundary))

    flat = tables(lambda points: np.column_stack(to_metres(*points.T)), ("x_m", "y_m"))
    round_ = tables(lambda points: np.where(points > 180, points - 360, points), DEGREES)
    for rank in range(3):
        means = [
            np.bincount(each.region_cell, each.region_share * each.cache_utility[0, :, rank])
            for each in (flat, round_)
        ]
        assert means[1] == pytest.approx(means[0], rel=1e-4)


@pytest.mark.parametrize("outliers", [[(0, 0)], [(16.4, 48.2), (16.401, 48.2), (2.3, 48.9)]])
def test_remote_sites_are_named_and_change_no_cell_much(outliers):
    town = np.array([11.5, 48.1]) + scattered(20, spacing_m=1e-3)
    alone = network_of(sites_document(town, keys=DEGREES))
    network = network_of(sites_document([*town, *outliers], keys=DEGREES))
    names = ", ".join(f"s{20 + outlier}" for outlier in range(len(outliers)))
    assert f"rest: {names}." in warning(network, "remote_sites")
    assert warning(alone, "remote_sites") is None
    assert cell_areas(network)[:20] == pytest.approx(cell_areas(alone), rel=0.02)
    assert cell_areas(network)[20:].max() < 2 * cell_areas(alone).max()


def test_of_two_sites_the_one_at_zero_degrees_is_the_outlier():
    network = network_of(sites_document([(11.5, 48.1), (0, 0)], keys=DEGREES))
    assert "rest: s1." in warning(network, "remote_sites")


def test_antennas_on_one_roof_together_serve_what_one_site_would():
    roofs = scattered(20, spacing_m=500)
    antennas = (roofs[:, None] + [(0, 0), (2, 0), (0, 3), (4, 4), (5, 1)]).reshape(-1, 2)
    areas = [network_of(sites_document(each)).layout.boundary.area for each in (roofs, antennas)]
    assert 0.25 < areas[1] / areas[0] <= 1


def test_degrees_given_as_metres_are_warned_of():
    network = network_of(sites_document([(11.5, 48.1), (11.52, 48.1), (11.5, 48.13)]))
    assert "lon and lat" in warning(network, "sites_very_close")


def test_two_towns_far_apart_are_both_ordinary():
    network = network_of(sites_document([*scattered(20), *scattered(20) + 3e5]))
    assert warning(network, "remote_sites") is None
    assert cell_areas(network).max() < 300**2


@pytest.mark.parametrize(
    "document",
    [
        sites_document(scattered(9, spacing_m=2000)),
        sites_document([(0, 0)], boundary=box(-3000, -3000, 3000, 3000)),
        {**HEXAGONS, "cell_radius_m": 1000},
    ],
)
def test_macro_cells_on_a_small_cell_radio_are_warned_of(document):
    assert "network.radio.tx_power_dbm" in warning(network_of(document), "poor_coverage")
    assert warning(network_of({**document, "radio": MACRO_RADIO}), "poor_coverage") is None


TWO = [(0, 0), (90, 0)]
MELBOURNE = [(144.97, -37.81), (144.98, -37.82)]


@pytest.mark.parametrize(
    ("document", "place", "words"),
    [
        (sites_document(MELBOURNE, keys=("lat", "lon")), "sites[0].lat", "seem swapped"),
        (sites_document([(5e5, 5e6)], keys=DEGREES), "sites[0].lat", "metres go in x_m"),
        (sites_document([(400, 5)], keys=DEGREES), "sites[0].lon", "not 400"),
        (sites_document(TWO, keys=("x_m", "lat")), "sites[0]", "but has x_m, lat"),
        (sites_document(TWO, boundary=box(-9, -9, 50, 9)), "sites[1].x_m", "'s1' lies outside"),
        (
            sites_document(TWO, boundary=[[-9, -9], [99, 9], [99, -9], [-9, 9]]),
            "boundary",
            "crosses itself at (45, 0)",
        ),
        (sites_document(TWO, boundary=[[0, 0], [5, 0], [90, 0]]), "boundary", "encloses no area"),
        (
            sites_document(MELBOURNE, keys=DEGREES, boundary=box(-38, 144, -37, 145)),
            "boundary",
            "seem swapped",
        ),
        (
            sites_document([(11.5, 48.1)], keys=DEGREES, boundary=box(48, 11, 49, 12)),
            "sites[0].lat",
            "seem swapped",
        ),
        (
            {
                "layout": "sites",
                "sites": [{"id": 1, "x_m": 0, "y_m": 0}, {"id": 2, "lat": 1, "lon": 1}],
            },
            "sites[1].lat",
            "in the same way",
        ),
        (
            {"layout": "sites", "sites": [{"id": 7, "x_m": x, "y_m": 0} for x in (0, 90)]},
            "sites[1].id",
            "'7' is also at network.sites[0].id",
        ),
        (
            sites_document(MELBOURNE, keys=DEGREES, boundary=box(-180, -90, 180, 90)),
            "boundary",
            "narrow it",
        ),
        ({**HEXAGONS, "neighbors": 4}, "neighbors", "less than or equal to 3"),
    ],
)
def test_a_faulty_network_is_refused_with_its_place_and_cause(document, place, words):
    with pytest.raises(InputError) as refusal:
        network_of(document)
    assert refusal.value.place == f"network.{place}"
    assert words in refusal.value.reason


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id,x_m,y_m\na,0,0\nb,500,0\n", ["sites.csv", "row 3", "'b' lies outside"]),
        ("id,x_m,y_m\na,0,0\nb,5,0\na,9,9\n", ["sites.csv", "'a'", "2", "4"]),
        ("id,lat,lon\na,144.97,-37.81\n", ["sites.csv", "swapped"]),
    ],
)
def test_a_fault_in_a_file_names_its_row(tmp_path, text, words):
    (tmp_path / "sites.csv").write_text(text)
    document = {"layout": "sites", "sites": "sites.csv", "boundary": box(-80, -80, 80, 80)}
    with pytest.raises(InputError) as refusal:
        network_of(document, tmp_path)
    assert [word for word in words if word not in str(refusal.value)] == []


def test_a_guessed_id_that_repeats_gives_way_to_row_numbers(tmp_path):
    (tmp_path / "cells.csv").write_text("lon,lat,cell\n11.5,48.1,7\n11.501,48.1,7\n")
    network = network_of({"layout": "sites", "sites": "cells.csv"}, tmp_path)
    assert network.site_ids == ("1", "2")
    assert any(
        "cell" in notice.message and "numbered" in notice.message for notice in network.warnings
    )


def test_the_stored_document_needs_no_files_and_builds_the_same_network(tmp_path):
    (tmp_path / "sites.csv").write_text(
        "id,lat,lon,channel,cache_size\n007,48.1,11.5,1,\nb,48.101,11.5,,4\nc,48.1,11.5,2,9\n"
    )
    outline = {"type": "Polygon", "coordinates": [[*box(11.49, 48.09, 11.51, 48.11)]]}
    (tmp_path / "edge.json").write_text(json.dumps(outline))
    first = network_of({"layout": "sites", "sites": "sites.csv", "boundary": "edge.json"}, tmp_path)
    again = network_of(json.loads(json.dumps(first.to_document(), allow_nan=False)))
    assert first.columns["sites.csv"]["lat"] == "lat"
    assert again.site_index == first.site_index == {"007": 0, "b": 1, "c": 0}
    assert again.cache_sizes.tolist() == [9, 4]
    assert_same_tables(tables_of(again), tables_of(first))


def test_sites_on_the_edge_of_a_wide_boundary_in_degrees_have_cells():
    points = [(11, 48), (11.513, 48), (11.513, 49), (12, 48.4)]
    network = network_of(sites_document(points, keys=DEGREES, boundary=box(11, 48, 12, 49)))
    assert cell_areas(network).min() > 1e8


def test_positions_find_their_nearest_site():
    network = network_of(sites_document([(179.999, 10), (-179.999, 10), (181, 10)], keys=DEGREES))
    lon, lat = np.array([-179.9999, 179.9999, -178, 179.9999]), np.full(4, 10.0)
    assert network.nearest_sites(lon, lat, geographic=True).tolist() == [1, 0, 2, 0]
    assert site_positions(network)[2].tolist() == [-179, 10]
    with pytest.raises(InputError, match="x_m and y_m"):
        network.nearest_sites(lon, lat, geographic=False)
