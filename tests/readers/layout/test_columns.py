import polars as pl
import pytest

from cellcache.readers.kinds import ACTIVITY, CATALOG, LOG, PREFERENCES, SITES
from tests.support.tables import parquet, read, refusal, rows, warning_codes


@pytest.mark.parametrize(
    ("kind", "content", "taken"),
    [
        (
            PREFERENCES,
            "Play Count,movieId,MSISDN\n1,a,b",
            "user=MSISDN file=movieId weight=Play Count",
        ),
        (SITES, "lng,Latitude (deg),Site Name\n1,2,a", "id=Site Name lat=Latitude (deg) lon=lng"),
        (SITES, "cell,site,Easting,Northing\n1,a,500,600", "id=site x_m=Easting y_m=Northing"),
        (SITES, "id,X,Y,lat,lon\na,500,600,1,2", "id=id lat=lat lon=lon"),
        (SITES, "id,x_m,y_m,lat,lon\na,500,600,1,2", "id=id x_m=x_m y_m=y_m"),
        (
            LOG,
            "ts,imsi,ECI,url,lat,lon\n2026-03-14,1,2,/a,3,4",
            "time=ts user=imsi site=ECI file=url",
        ),
        (
            LOG,
            "ts,uid,region,item,lat,lon\n2026-03-14,1,x,a,3,4",
            "time=ts user=uid file=item lat=lat lon=lon",
        ),
        (CATALOG, "id,title,Size (MB)\n1,Film,3", "file=id size=Size (MB)"),
        (CATALOG, "url,bytes\nhttp://example.com/a,3", "file=url size=bytes url=url"),
    ],
)
def test_usual_headings_are_recognised_and_reported(kind, content, taken):
    table = read(kind, content)
    assert " ".join(f"{name}={heading}" for name, heading in table.columns.items()) == taken
    assert not table.warnings


def test_columns_overrule_the_usual_headings():
    content = "user,who,file,weight,minutes\na,b,f,1,7\n"
    assert rows(PREFERENCES, content, columns={"user": "WHO", "weight": 5}) == [("b", "f", 7)]
    assert rows(PREFERENCES, content, columns={"weight": None}) == [("a", "f", 1)]


def test_named_columns_find_a_header_of_unusual_words_under_a_title():
    content = "Report,March\nwer,was,wieviel\na,b,2\n"
    columns = {"user": "wer", "file": "was", "weight": "wieviel"}
    assert rows(PREFERENCES, content, columns=columns) == [("a", "b", 2)]


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        (
            "who,what,n\na,b,1\na,c,2",
            {},
            "no column for user or file; its columns are 'who', 'what'",
        ),
        ("user,site,weight\na,b,1", {}, "no column for file"),
        ("user,file,year,length\na,b,1,2", {}, "no column for weight"),
        ("user,user,file\na,b,c", {}, "columns 1 and 2 are both called 'user'"),
        ("user,file\na,b", {"user": "uid"}, "has no column 'uid' for user"),
        ("user,file\na,b", {"userID": "user"}, "its keys may be user, file, weight"),
    ],
)
def test_ambiguous_columns_are_refused(content, columns, message):
    assert message in refusal(PREFERENCES, content, columns=columns)


def test_the_one_column_left_is_taken_with_a_warning():
    table = read(PREFERENCES, "user,file,minutes\na,b,7\n")
    assert (table.frame.rows(), warning_codes(table)) == ([("a", "b", 7)], ["columns_guessed"])


def test_pairs_without_weights_count_one_each():
    table = read(PREFERENCES, "timestamp,user,item\n1773480600,a,b\n")
    assert (table.frame.rows(), table.columns["weight"]) == ([("a", "b", 1)], "1 for each row")


@pytest.mark.parametrize(
    ("kind", "content"),
    [(LOG, "time,user,site,file,count\n2026-03-14,a,b,c,5"), (CATALOG, "file,length\na,5")],
)
def test_an_unread_column_that_would_change_the_answer_is_reported(kind, content):
    assert warning_codes(read(kind, content)) == ["column_skipped"]


def test_kilometres_are_not_taken_for_metres():
    assert "no column for x_m or y_m" in refusal(SITES, "id,x (km),y (km)\na,1,2\n")


def test_x_and_y_that_hold_degrees_are_longitude_and_latitude():
    content = "X,Y,id\n11.5365,48.1484,a\n11.54,48.15,b\n"
    table = read(SITES, content)
    assert (table.numbers("lat")[0], warning_codes(table)) == (48.1484, ["columns_guessed"])
    assert "x_m" in read(SITES, content, columns={"x_m": "X", "y_m": "Y"}).frame


@pytest.mark.parametrize(
    ("kind", "content", "order"),
    [
        (PREFERENCES, "196\t242\t3\t881250949\n186\t302\t3\t891717742", "user file weight"),
        (PREFERENCES, "0,1,2\na,b,1\na,c,2", "user file weight"),
        (PREFERENCES, "u1 f1 0,5\nu1 f2 1,5", "user file weight"),
        (ACTIVITY, "a,1\nb,2", "user weight"),
        (SITES, "a,10,20,1\nb,30,40,2", "id x_m y_m channel"),
        (SITES, "1,48.137,11.575\n2,48.14,11.58", "id lat lon"),
        (SITES, "a,144.971,-37.815\nb,144.952,-37.812", "id lon lat"),
        (LOG, "262011234567890,1773480600,5,7", "user time site file"),
        (LOG, "u1\t2026-03-14T09:30Z\t30.2359\t-97.7951\t228", "user time lat lon file"),
    ],
)
def test_columns_without_headings_are_taken_in_order_with_a_warning(kind, content, order):
    table = read(kind, content)
    assert sorted(table.columns, key=lambda name: table.columns[name][-1]) == order.split()
    assert "no_header" in warning_codes(table)


def test_nested_fields_are_columns():
    frame = pl.DataFrame([{"id": "a", "position": {"lat": 1.5, "lon": 2.5}, "tags": ["x"]}])
    for content in parquet(frame), frame.write_ndjson() * 2:
        assert rows(SITES, content)[0] == ("a", 1.5, 2.5)


@pytest.mark.parametrize("heading", ["id", "Site", "SITE_ID"])
def test_an_explicit_id_at_two_positions_is_an_error_that_names_both_rows(heading):
    content = f"{heading},cell,lat,lon\na,1,1,2\nb,2,1,3\na,3,2,2\n"
    expected = f"upload, row 4, column {heading}: id 'a' is also in row 2, at another position"
    assert refusal(SITES, content).startswith(expected)
    assert read(SITES, content, columns={"id": None}).ids("id") == ["1", "2", "3"]


@pytest.mark.parametrize("content", ["cell,lat,lon\n7,1,2\n7,1,3", ",lat,lon\n7,1,2\n8,1,3"])
def test_sites_are_numbered_where_a_guessed_id_repeats_or_there_is_none(content):
    table = read(SITES, content)
    assert (table.ids("id"), warning_codes(table)) == (["1", "2"], ["sites_numbered"])


def test_sectors_of_a_site_may_share_an_id():
    table = read(SITES, "name,lat,lon\na,1,2\na,1,2\nb,1,3\n")
    assert (table.frame["id"].to_list(), table.warnings) == (["a", "a", "b"], ())
