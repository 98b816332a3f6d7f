import polars as pl
import pytest

from cellcache.readers.kinds import SITES
from tests.support.tables import parquet, read, refusal, warning_codes, workbook

IN_DEGREES = [("A", 50.1, 8.6), ("B", 50.101, 8.601)]
FORMS = {
    "wkt": "id,geometry\nA,POINT(8.6 50.1)\nB,POINT (8.601 50.101)",
    "ewkt with a height": "WKT,name\nSRID=4326;POINT Z (8.6 50.1 30),A\npoint(8.601 50.101),B",
    "wkt under any heading": "site,shape\nA,MULTIPOINT((8.6 50.1))\nB,POINT(8.601 50.101)",
    "geojson": 'id\tgeom\nA\t{"coordinates":[8.6,50.1]}\nB\t{"coordinates": [8.601, 50.101]}',
    "lat first": 'id,lat_lon\nA,"50.1, 8.6"\nB,"(50.101,8.601)"',
    "lon first": 'id,"Longitude, Latitude"\nA,8.6 50.1\nB,8.601 50.101',
    "decimal commas": "id\tLatLng\nA\t50,1; 8,6\nB\t50,101; 8,601",
    "hemispheres": "id,position\nA,8.6E 50.1N\nB,8.601E 50.101N",
    "minutes": "id;GPS\nA;50°06'N, 8°36'E\nB;50°06.06'N, 8°36.06'E",
    "joined": "Siteid,Sitelng,Sitelat\nA,8.6,50.1\nB,8.601,50.101",
    "prefixed": "id,AntennaLatitude,AntennaLongitude,plate\nA,50.1,8.6,1\nB,50.101,8.601,2",
    "suffixed": "id,LONG_ETRS89,LAT_ETRS89\nA,8.6,50.1\nB,8.601,50.101",
    "x and y in degrees": "id,POINT_X,POINT_Y\nA,8.6,50.1\nB,8.601,50.101",
    "unfamiliar id": "operator_id,planned_bs_id,lat,lon\n1,A,50.1,8.6\n1,B,50.101,8.601",
    "id before a row number": "OBJECTID,NewSiteCode,lat,lon\n1,A,50.1,8.6\n2,B,50.101,8.601",
    "repeated heading": "id,wkt\nA,POINT(8.6 50.1)\nid,wkt\nB,POINT(8.601 50.101)",
    "parquet": parquet(
        pl.DataFrame({"id": ["A", "B"], "wkt": ["POINT(8.6 50.1)", "POINT(8.601 50.101)"]})
    ),
    "xlsx": workbook(sites=[["id", "lat/lon"], ["A", "50.1 / 8.6"], ["B", "50.101 / 8.601"]]),
}


def sites_of(table, axes=("lat", "lon")):
    return [(site, round(a, 6), round(b, 6)) for site, a, b in table.frame["id", *axes].rows()]


@pytest.mark.parametrize("form", FORMS)
def test_positions_and_ids_are_found_without_a_warning(form):
    table = read(SITES, FORMS[form])
    assert (sites_of(table), warning_codes(table)) == (IN_DEGREES, [])


@pytest.mark.parametrize(
    ("content", "code"),
    [
        ('id,coordinates\nA,"50.1,8.6"\nB,"50.101,8.601"', "columns_guessed"),
        ("asset_ref,lat,lon\nA,50.1,8.6\nB,50.101,8.601", "columns_guessed"),
        ("A,POINT(8.6 50.1)\nB,POINT(8.601 50.101)", "columns_guessed"),
        ("LTE,A,50.1,8.6\nLTE,B,50.101,8.601", "no_header"),
    ],
)
def test_a_guess_is_reported(content, code):
    table = read(SITES, content)
    assert (sites_of(table), warning_codes(table)) == (IN_DEGREES, [code])


@pytest.mark.parametrize("radio", ["NR", "LTE-M", ""])
@pytest.mark.parametrize("rest", ["1000,12,1,1700000000,1700000500,0", "1000"])
def test_opencellids_export_has_the_longitude_first(radio, rest):
    table = read(SITES, f"LTE,1,1,40,7001,0,8.6,50.1,{rest}\n{radio},1,2,41,7002,,8.7,50.2,{rest}")
    assert sites_of(table) == [("7001", 50.1, 8.6), ("7002", 50.2, 8.7)]


@pytest.mark.parametrize(
    "content",
    ["id,wkt\nA,POINT(470000.5 5550000)", "id,utm32_y,utm32_x\nA,5550000,470000.5"],
)
def test_projected_coordinates_are_metres(content):
    assert sites_of(read(SITES, content), ("x_m", "y_m")) == [("A", 470000.5, 5550000)]


def test_the_user_chooses_among_several_positions():
    content = "id,planned,built\nA,POINT(1.5 2.5),POINT(8.6 50.1)"
    assert sites_of(read(SITES, content, columns={"position": "built"})) == IN_DEGREES[:1]
    assert "two coordinates" in refusal(SITES, content, columns={"position": "id"})
    assert "no column for" in refusal(SITES, "id,old_lat,old_lon,new_lat,new_lon\nA,1,2,3,4")


def test_a_cell_that_is_no_point_is_named():
    content = "id,wkt\nA,POINT(8.6 50.1)\nB,POINT(8.7 50.2)\nC,POINT EMPTY"
    assert "row 4, column wkt: 'POINT EMPTY'" in refusal(SITES, content)


def test_rows_without_an_id_get_one_and_the_others_keep_theirs():
    table = read(SITES, "site_id,lat,lon\n,1,1\nA,1,1\nunnamed-1,2,2\n,3,3\nB,4,4")
    assert table.frame["id"].to_list() == ["A", "A", "unnamed-1", "unnamed--1", "B"]
    (warning,) = table.warnings
    assert "row 5, column site_id: has no id. Ids were made up for 1 row," in warning.message
