"""Sites from GeoJSON, and boundaries from GeoJSON or a table."""

import json

import pytest

from cellcache.errors import InputError
from cellcache.readers.boundary import read_boundary
from cellcache.readers.kinds import SITES
from tests.support.tables import read, refusal, rows, with_upload

SQUARE = [[11.0, 48.0], [11.125, 48.0], [11.125, 48.125], [11.0, 48.125], [11.0, 48.0]]


def feature(kind, coordinates, **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "id": 0, "properties": properties, "geometry": geometry}


def collection(*features, **members):
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


def test_geojson_points_are_sites():
    first = feature("Point", [11.5, 48.1, 520], SITE_ID="007", channel=2, lat=0)
    second = feature("MultiPoint", [[11.6, 48.2]], SITE_ID=8)
    expected = [("007", 48.1, 11.5, "2"), ("8", 48.2, 11.6, None)]
    assert rows(SITES, collection(first, feature("Polygon", [SQUARE]), second)) == expected
    assert rows(SITES, f"{json.dumps(first)}\n{json.dumps(second)}\n") == expected


def test_a_features_own_id_serves_where_no_property_does():
    assert read(SITES, collection(feature("Point", [1, 2]) | {"id": "north"})).ids("id") == [
        "north"
    ]


def test_projected_geojson_is_turned_into_degrees():
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32632"}}
    site = feature("Point", [500_000, 0], id="a")
    # UTM zone 32 has its origin on the equator at 9 degrees east.
    assert rows(SITES, collection(site, crs=crs))[0][1:] == pytest.approx((0, 9), abs=1e-9)
    assert read(SITES, collection(site)).frame.columns == ["id", "x_m", "y_m"]


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (feature("LineString", SQUARE), "upload, feature 2: has LineString, but a site must be"),
        (feature("Point", ["x"]), "upload, feature 2: \"['x']\" is not a pair of numbers"),
        (feature("Point", [-37.8, 144.9]), "upload, feature 2, column lat: '144.9' is no latitude"),
    ],
)
def test_a_faulty_feature_is_named(second, message):
    assert refusal(SITES, collection(feature("Point", [1, 2]), second)).startswith(message)


def boundary(content, geographic=True):
    return with_upload(content, lambda f: read_boundary("upload", geographic=geographic, files=f))


def shifted(east):
    return [[lon + east, lat] for lon, lat in SQUARE]


@pytest.mark.parametrize(
    "content",
    [
        json.dumps({"type": "Polygon", "coordinates": [SQUARE]}),
        json.dumps(feature("MultiPolygon", [[SQUARE]])).encode("utf-16"),
        collection(feature("Point", [11.1, 48.1]), feature("LineString", SQUARE)),
        json.dumps(SQUARE),
        "lat,lon\n" + "".join(f"{lat},{lon}\n" for lon, lat in SQUARE),
    ],
    ids=range(5),
)
def test_a_boundary_in_each_form(content):
    assert boundary(content) == [tuple(corner) for corner in SQUARE]


def test_adjoining_districts_make_one_boundary():
    corners = boundary(collection(*(feature("Polygon", [shifted(east)]) for east in (0, 0.125))))
    assert (min(corners), max(corners)) == ((11, 48), (11.25, 48.125))


@pytest.mark.parametrize(
    ("content", "geographic", "message"),
    [
        (collection(feature("MultiPolygon", [[SQUARE], [shifted(1)]])), True, "separate areas"),
        (collection(feature("Point", [1, 2])), True, "holds no Polygon"),
        (collection(feature("Polygon", None)), True, "where GeoJSON has a list"),
        (json.dumps(SQUARE), False, "seems to be in degrees, but the sites are in metres"),
        ("[[0, 0], [900, 0], [0, 900]]", True, "corner 2: .900, 0. is not in degrees"),
        ("[[-37, 144], [-38, 144], [-38, 145]]", True, "seems swapped"),
        ("[[0, 0], [1, 1], [0, 0]]", True, "has 2 corners"),
    ],
    ids=range(7),
)
def test_a_faulty_boundary_is_refused(content, geographic, message):
    with pytest.raises(InputError, match=message):
        boundary(content, geographic)
