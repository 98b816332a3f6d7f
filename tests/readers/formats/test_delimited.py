import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellcache.errors import InputError
from cellcache.readers.formats import input_file
from cellcache.readers.kinds import ACTIVITY, CATALOG, LOG, PREFERENCES, SITE_FILES, SITES
from tests.support.tables import read, refusal, rows, warning_codes

HEADER = "user,file,weight\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b,1\n\nc,d,1,5\n", "upload, row 4: has 4 fields, but the table has 3 columns"),
        ("a,b,1\nc,2\ne,f,3\n", "upload, row 3: has 2 fields, but the table has 3 columns"),
        ("a,b,1\nc", "upload, row 3: has 1 field"),
        ('a,b,1\nc,"d,2\ne,f,3\n', "upload, row 3: a quotation mark is opened and not closed"),
        ('a,"two\nlines",1\n\nc,d,-2\n', "upload, row 5, column weight: '-2' is negative"),
        ("a,b,1\nc,,2\n", "upload, row 3, column file: is empty"),
        ("a,#N/A,1\n", "upload, row 2, column file: is empty or holds an error"),
        ("", "upload: has no rows of data"),
    ],
)
def test_a_faulty_row_is_named_as_an_editor_numbers_it(content, message):
    assert refusal(PREFERENCES, HEADER + content).startswith(message)


def test_rows_above_the_header_count_in_a_row_number():
    content = "sep=,\r\nPlays\r\n\r\n" + HEADER + "a,b,1\r\nc,d,x\r\n"
    assert refusal(PREFERENCES, content).startswith("upload, row 6, column weight: 'x'")


def test_later_messages_can_name_a_row():
    table = read(PREFERENCES, "Plays\n\nuserID,item,count\na,b,1\n\nc,d,2\n")
    assert table.place_of(1, "file") == "upload, row 6, column item"


@pytest.mark.parametrize("block_chars", [1, 7, 40])
def test_where_a_block_ends_changes_nothing(monkeypatch, block_chars):
    monkeypatch.setattr(input_file, "BLOCK_CHARS", block_chars)
    content = HEADER + 'a,b,1\n\n"c","two\n\nlines",2\n' * 5 + "x^,e,3\n"
    table = read(PREFERENCES, content)
    assert table.frame.rows() == [("a", "b", 1), ("c", "two\n\nlines", 2)] * 5 + [("x^", "e", 3)]
    assert table.place_of(10, "user") == "upload, row 27, column user"


def test_quotation_marks_inside_unquoted_text_are_text():
    content = 'user\tfile\tweight\na\t"Heroes\t1\nb\tmix 12"\t2\nc\t"Hey" (live)\t3\n'
    assert [row[1] for row in rows(PREFERENCES, content)] == ['"Heroes', 'mix 12"', '"Hey" (live)']


def test_an_id_may_start_like_a_comment():
    assert rows(PREFERENCES, HEADER + "#a,--b--,1\n# a note\n") == [("#a", "--b--", 1)]


def test_rows_that_lack_only_optional_columns_are_read_with_a_warning():
    table = read(SITES, "id,x_m,y_m,cache_size\na,0,0,5\nb,9,9\n")
    assert table.frame["cache_size"].to_list() == [5, None]
    assert warning_codes(table) == ["short_rows"]


def test_incomplete_rows_are_left_out_on_request_with_their_ids():
    table = read(PREFERENCES, HEADER + "a,,1\nb,f,2\nc,g\n", skip_incomplete_rows=True)
    assert table.frame.rows() == [("b", "f", 2)]
    assert (table.ids("user"), table.ids("file")) == (["b"], ["f"])
    assert "2 of 3 rows" in table.warnings[0].message
    assert table.place_of(0, "user") == "upload, row 3, column user"


@pytest.mark.parametrize(
    ("kind", "content", "count"),
    [
        (PREFERENCES, HEADER + "a,b,1\nc,d,2\nTotal,,3\n", 2),
        (ACTIVITY, "user;weight\na;1,5\nb;2\nSumme;3,5\n", 2),
        (SITES, "id,x_m,y_m,channel\na,1,2,1\nb,3,4,2\nTotal,4,6,3\n", 2),
        (SITES, "id,lat,lon\n,deg,deg\na,1,2\n", 1),
        (PREFERENCES, HEADER + "a,b,1\n\nExported on Monday\n", 1),
    ],
)
def test_totals_units_and_notes_are_left_out_with_a_warning(kind, content, count):
    table = read(kind, content)
    assert (table.frame.height, warning_codes(table)) == (count, ["rows_skipped"])


def test_a_user_called_total_is_kept():
    assert rows(ACTIVITY, "user,weight\na,1\nb,2\nTotal,7\n")[-1] == ("Total", 7)


def test_a_header_that_was_sorted_into_the_data_loses_no_row():
    assert rows(PREFERENCES, "a,f,1\n" + HEADER + "z,g,2\n") == [("a", "f", 1), ("z", "g", 2)]


def test_a_web_servers_log_with_blanks_in_its_times():
    content = "#Fields: date time c-ip cell cs-uri-stem\n2026-03-14 09:30:00 ::1 s1 /a.mp4\n"
    [(time, *ids)] = rows(LOG, content)
    assert (time.isoformat(), ids) == ("2026-03-14T09:30:00+00:00", ["::1", "s1", "/a.mp4"])


def test_options_overrule_what_is_detected():
    content = "user,file\nx\nuser:file\na,b:c\n"
    options = {"separator": ":", "skip_rows": 2, "header": False}
    assert rows(SITE_FILES, content, **options) == [("user", "file"), ("a,b", "c")]


def names_in(names, codec):
    return ("file,size\n" + "".join(f"{name},1\n" for name in names.split())).encode(codec)


@pytest.mark.parametrize(
    ("codec", "names"),
    [
        ("cp1252", "Zoë São Straße Ñandú 2€"),
        ("cp1250", "Łódź Gdańsk Białystok Poznań Wrocław Częstochowa"),
        ("cp1251", "Москва Казань Тверь Омск Самара Пермь"),
        ("gbk", "北京站 上海人民广场 新闻联播 天气预报 动物世界"),
        ("cp932", "東京駅 ニュース 新宿の天気 渋谷 ドラマ"),
    ],
)
def test_a_code_page_is_recognised_and_reported(codec, names):
    table = read(CATALOG, names_in(names, codec))
    assert (table.ids("file"), warning_codes(table)) == (names.split(), ["encoding_guessed"])


def test_a_code_page_that_cannot_be_detected_is_refused():
    content = names_in("Омск", "cp1251")
    assert refusal(CATALOG, content).startswith("upload, row 2, column file: the text is not UTF-8")
    assert rows(CATALOG, content, encoding="cp1251") == [("Омск", 1)]
    assert "upload, row 2: " in refusal(CATALOG, content, encoding="utf-8")
    assert "'rot13' is unknown" in refusal(CATALOG, content, encoding="rot13")


def test_a_code_page_does_not_matter_in_a_column_that_is_not_read():
    table = read(SITES, "id,name,lat,lon\n1,Омск,55,73\n".encode("cp1251"))
    assert (table.frame.rows(), table.warnings) == ([("1", 55, 73)], ())


def test_a_stray_byte_does_not_spoil_the_rest_of_a_utf8_file():
    content = b"file,size\nZo\xeb,1\n" + "Café,2\n".encode()
    assert rows(CATALOG, content) == [("Zoë", 1), ("Café", 2)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b" \r\n\n", "is empty"),
        (gzip.compress(b"user,file\n" + b"a,b\n" * 999)[:-9], "damaged or cut off"),
        (b"PK\x03\x04" + bytes(40), "damaged or cut off"),
        (b"PAR1\x15" + bytes(40), "damaged or cut off"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "save it as plain xlsx"),
        (b"<!DOCTYPE html><p>Sign in", "is a web page"),
        (bytes(range(256)), "not a table in a known format"),
        (HEADER.encode("utf-16")[:-1], "is cut off"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_no_table_is_refused_with_the_cause(content, cause):
    assert cause in refusal(PREFERENCES, content)


PIECES = ["user", "file", "time", "lat", "lon", "id", "a", "0", "1", "1.5", "2026-03-14", "Total"]
PIECES += [*',,,;\t "\n\n\n#-é{}[]:', "1e999"]


@given(st.lists(st.sampled_from(PIECES), max_size=40), st.sampled_from([PREFERENCES, SITES, LOG]))
def test_any_text_is_read_whole_or_refused(pieces, kind):
    try:
        table = read(kind, "".join(pieces))
    except InputError as error:
        outcome = error.place.startswith("upload")
    else:
        outcome = not any(table.frame[column.name].has_nulls() for column in kind.needed)
    assert outcome
