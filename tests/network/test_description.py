"""The map's features, and the description."""

import json

import numpy as np
import pytest
import shapely
from pyproj import Geod
from shapely.geometry import shape

from cellcache.network.description import cell_features, describe
from tests.support.data import CASES
from tests.support.networks import HEXAGONS, box, network_of, scattered, sites_document

MEASURED = json.loads((CASES / "two-cells.json").read_text())["network"]


def cells_and_sites(network):
    """Each by site, from JSON as a browser gets it."""
    features = json.loads(json.dumps(cell_features(network), allow_nan=False))["features"]
    shapes = {"cell": {}, "site": {}}
    for feature in features:
        properties = feature["properties"]
        shapes[properties["kind"]][properties["site"]] = shape(feature["geometry"])
    assert list(shapes["cell"]) == list(shapes["site"]) == list(network.site_ids)
    for site, cell in shapes["cell"].items():
        assert cell.is_valid
        assert cell.contains(shapes["site"][site])
        assert all(part.exterior.is_ccw for part in shapely.get_parts(cell))
    return shapes["cell"], shapes["site"]


def test_cells_in_metres_fill_the_boundary_in_the_users_own_coordinates():
    points, ring = scattered(9) + 5e5, box(5e5, 5e5, 5e5 + 300, 5e5 + 300)
    network = network_of(sites_document(points, boundary=ring))
    cells, sites = cells_and_sites(network)
    assert cell_features(network)["units"] == "metres"
    assert (shapely.union_all(list(cells.values())) ^ shapely.Polygon(ring)).area < 1
    assert shapely.get_coordinates(list(sites.values())).tolist() == points.tolist()


@pytest.mark.parametrize("west", [11.5, 179.998, -180.002])
def test_cells_in_degrees_keep_their_area_also_across_the_antimeridian(west):
    points = ((west, -16.8) + scattered(16, spacing_m=1e-3) + 180) % 360 - 180
    network = network_of(sites_document(points, keys=("lon", "lat")))
    cells, _ = cells_and_sites(network)
    areas = [Geod(ellps="WGS84").geometry_area_perimeter(cell)[0] for cell in cells.values()]
    assert cell_features(network)["units"] == "wgs84"
    assert np.abs(shapely.get_coordinates(list(cells.values()))).max() <= 180
    assert areas == pytest.approx(shapely.area(network.layout.cells()), rel=1e-4)


def test_hexagons_lie_round_cell_zero():
    cells, sites = cells_and_sites(network_of(HEXAGONS))
    assert shapely.area(list(cells.values())) == pytest.approx(2 * 3**0.5 * 40**2, rel=1e-4)
    assert [sites["0"].distance(sites[other]) for other in "123456"] == pytest.approx(
        [80] * 6, 1e-4
    )
    description = describe(network_of(HEXAGONS))
    assert (description.region_count, len(description.boundary)) == (84, 1)


def test_a_measured_layout_has_no_map():
    description = describe(network_of(MEASURED))
    assert cell_features(network_of(MEASURED))["features"] == []
    assert (description.coordinates, description.boundary, description.channels) == (None, None, {})
    assert [(site.id, site.position) for site in description.masts] == [("1", None), ("2", None)]


def test_the_description_reports_what_was_merged_and_derived():
    document = sites_document([(0, 0), (90, 0), (0, 0)], ["a"])
    document["sites"][2]["cache_size"] = 4
    description = describe(network_of(document))
    assert (description.row_count, description.mast_count, description.region_count) == (3, 2, 2)
    assert description.channels == {"0": 1, "a": 1}
    assert [tuple(site.model_dump().values()) for site in description.masts] == [
        ("s0", ["s2"], (0, 0), "a", False, 4),
        ("s1", [], (90, 0), "0", True, None),
    ]
    assert description.boundary_is_derived
    boundary = shape({"type": "MultiPolygon", "coordinates": description.boundary})
    assert boundary.area / 1e6 == pytest.approx(description.area_km2, rel=1e-4)
