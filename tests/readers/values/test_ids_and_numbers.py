"""Ids and numbers."""

from decimal import Decimal

import polars as pl
import pytest

from cellcache.errors import InputError
from cellcache.readers.kinds import ACTIVITY, PREFERENCES, SITE_FILES, SITES
from cellcache.readers.read import read_table
from cellcache.readers.sources import no_files
from tests.support.tables import parquet, read, refusal, rows, warning_codes, workbook


def activity(separator, *weights):
    return f"user{separator}weight\n" + "".join(f'u{separator}"{w}"\n' for w in weights)


def test_ids_stay_text():
    ids = ["007", "7", "NA", "null", "nan", "1e5", "1.50", "7.0", "True", "12345678901234567890123"]
    content = "user,weight\n" + "".join(f"{user},1\n" for user in ids)
    assert read(ACTIVITY, content).ids("user") == ids


@pytest.mark.parametrize(
    "content",
    [
        workbook(a=[["user", "weight"], [7, 1], [262011234567890, 1]]),
        parquet(pl.DataFrame({"user": [7, 262011234567890], "weight": 1})),
        parquet(pl.DataFrame({"user": [7.0, 262011234567890.0], "weight": 1})),
        parquet(pl.DataFrame({"user": [Decimal("7.00"), Decimal(262011234567890)], "weight": 1})),
        parquet(pl.DataFrame({"user": [b"7", b"262011234567890"], "weight": 1})),
        '{"user": 7.0, "weight": 1}\n{"user": 262011234567890, "weight": 1}',
        "user,weight\n7.0,1\n262011234567890.0,1",
        'user,weight\n7,1\n"262,011,234,567,890",1',
        'user,weight\n7e+00,1\n="262011234567890",1',
    ],
    ids=range(9),
)
def test_a_number_given_as_an_id_is_its_digits(content):
    assert read(ACTIVITY, content).ids("user") == ["7", "262011234567890"]


@pytest.mark.parametrize(
    "content",
    [
        "user,weight\n2.62011E+14,1",
        parquet(pl.DataFrame({"user": [2.0**60], "weight": 1})),
        parquet(pl.DataFrame({"user": pl.Series([2.0**25], dtype=pl.Float32), "weight": 1})),
        workbook(a=[["user", "weight"], [89490200001234567890, 1]]),
    ],
    ids=range(4),
)
def test_an_id_that_has_lost_digits_is_refused(content):
    assert "has lost digits" in refusal(ACTIVITY, content)


@pytest.mark.parametrize(
    ("separator", "written", "expected"),
    [
        (",", ["1.234", "5"], [1.234, 5]),
        (",", ["1,234.5", "2,000", "12,34,567"], [1234.5, 2000, 1234567]),
        (",", ["0,5", "1,234"], [0.5, 1.234]),
        (";", ["1.234,5", "2.000", "1e-12"], [1234.5, 2000, 1e-12]),
        (";", ["1.234", "0.125"], [1.234, 0.125]),
        (";", ["1.234", "1.234.567"], [1234, 1234567]),
        (";", ["1\u202f234,5", "1,5E-3"], [1234.5, 0.0015]),
        (";", ["1'234.5", "12 %", "\uff11\uff12"], [1234.5, 0.12, 12]),
    ],
)
def test_the_column_shows_its_decimal_mark(separator, written, expected):
    table = read(ACTIVITY, activity(separator, *written))
    assert (table.numbers("weight").tolist(), table.warnings) == (expected, ())


@pytest.mark.parametrize(
    "content",
    [
        activity(";", "1.234", "5"),
        activity("\t", "1.234", "5"),
        workbook(a=[["user", "weight"], ["u", "1.234"], ["v", 5]]),
    ],
    ids=range(3),
)
def test_an_ambiguous_number_is_refused_until_the_option_settles_it(content):
    assert refusal(ACTIVITY, content) == (
        "upload, row 2, column weight: '1.234' may have a decimal mark or a thousands mark; "
        'set "decimal" to "." or ","'
    )
    assert [rows(ACTIVITY, content, decimal=mark)[0][1] for mark in ".,"] == [1.234, 1234]


@pytest.mark.parametrize(("separator", "value"), [(",", 1234), (";", 1.234)])
def test_a_comma_is_read_by_the_separator_with_a_warning(separator, value):
    table = read(ACTIVITY, activity(separator, "1,234"))
    assert (table.numbers("weight")[0], warning_codes(table)) == (value, ["decimal_guessed"])


def test_another_column_may_show_the_decimal_mark():
    assert rows(SITES, "id;x_m;y_m\na;1.234;0,5\n") == [("a", 1234, 0.5)]


def test_a_workbooks_numbers_keep_every_digit():
    weights = [1e-12, 0.123456789012345, 1.234, 1e20]
    content = workbook(a=[["user", "weight"], *(["u", weight] for weight in weights)])
    assert read(ACTIVITY, content).numbers("weight").tolist() == weights


@pytest.mark.parametrize(
    ("weight", "cause"),
    [
        ("NaN", "is not a finite number"),
        ("-inf", "is not a finite number"),
        ("1e999", "is not a finite number"),
        ("-1", "is negative"),
        ("(3)", "is negative"),
        ("#DIV/0!", "is not a number"),
        ("1.2.3", "is not a number"),
        ("2,5", "has a decimal comma, but the column is read with a decimal point"),
    ],
)
def test_a_bad_weight_is_named(weight, cause):
    message = refusal(ACTIVITY, activity(",", "0.5", weight))
    assert message.startswith(f"upload, row 3, column weight: '{weight}' {cause}")


@pytest.mark.parametrize(
    ("lat", "lon"),
    [
        ("48,1375", "\u221211,575"),
        ("48°08'15\"N", "11°34'30\"W"),
        ("N48 8.25", "11.575 W"),
        ("48:08:15", "-11:34:30"),
    ],
)
def test_angles_as_planning_tools_write_them(lat, lon):
    [(_, *position)] = rows(SITES, f"id\tlat\tlon\na\t{lat}\t{lon}\n")
    assert position == pytest.approx([48.1375, -11.575], abs=1e-12)


def test_swapped_coordinates_are_pointed_out():
    assert "seem swapped" in refusal(SITES, "id,lat,lon\na,144.97,-37.8\n")
    assert "'11.5E' is not a number" in refusal(SITES, "id,lat,lon\na,11.5E,48.1N\n")


def inline(table, kind=PREFERENCES):
    return read_table(table, kind, place="demand.table", files=no_files)


def test_an_inline_table_keeps_its_text_and_reads_numbers_as_digits():
    table = inline({"user": [" a", 7, 7.0, 10**30], "file": [1, 2, 1, 2], "weight": [1, 0.5, 2, 3]})
    assert table.ids("user") == [" a", "7", str(10**30)]
    assert table.codes("user").tolist() == [0, 1, 1, 2]
    assert table.numbers("weight").tolist() == [1, 0.5, 2, 3]
    assert inline({"site": [], "file": []}, SITE_FILES).ids("site") == []


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weight": [1, float("nan")]}, "demand.table.weight[1]: 'NaN' is not a finite number"),
        ({"weight": [1, None]}, "demand.table.weight[1]: is empty"),
        ({"user": ["a", True]}, "demand.table.user[1]: 'True' is no text or number"),
        ({"user": ["", "a"]}, "demand.table.user[0]: is empty"),
        ({"user": ["a"]}, "demand.table: the columns must be equally long, but user has 1, file"),
        ({"count": [1, 2]}, "demand.table.count: unknown column"),
    ],
)
def test_a_fault_in_an_inline_table_names_its_place(change, message):
    with pytest.raises(InputError) as caught:
        inline({"user": ["a", "b"], "file": ["f", "g"], "weight": [1, 2]} | change)
    assert str(caught.value).startswith(message)
