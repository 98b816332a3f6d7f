import gzip
from dataclasses import replace

import numpy as np
import pytest

from cellcache.errors import InputError
from cellcache.readers.logs.stray_times import stray_times
from cellcache.readers.logs.urls import FileIdRules, canonical_ids
from cellcache.readers.sources import LimitError, ReadLimits, local_files
from tests.support.access_logs import column, combined, read_text, read_uploads, read_with

HEADINGS = "time,user,site,file\n"
ROW = "2026-03-14T10:00:00Z,u1,A,news\n"
TREE = {
    "logs/north/access.log": combined("/3"),
    "logs/north/access.log.1": combined("/2"),
    "logs/north/access.log.1.gz": gzip.compress(combined("/2").encode()),
    "logs/north/access.log.2.gz": gzip.compress(b""),
    "logs/north/access.log.10.gz": gzip.compress(combined("/1").encode()),
    "logs/north/error.log": "something failed\n" * 9,
    "logs/south/access.log": combined("/3"),
    "logs/south/access.log.1": "",
}


@pytest.fixture(params=["on disk", "uploaded"])
def read_tree(request, tmp_path):
    if request.param == "uploaded":
        return lambda sources: read_uploads(TREE, sources)
    for name, content in TREE.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return lambda sources: read_with(local_files(tmp_path), sources)


@pytest.mark.parametrize(
    "sources",
    [
        "logs/{site}/access.log*",
        "./logs/{site}",
        "**/{site}/access.*",
        [{"path": "logs/north/", "site": "north"}, "logs/{site}/access.log"],
    ],
)
def test_rotated_files_are_read_once_and_oldest_first(read_tree, sources):
    log, warnings = read_tree(sources)
    expected = [("north", "/1"), ("north", "/2"), ("north", "/3"), ("south", "/3")]
    assert log.requests().select("site", "file").rows() == expected
    assert list(warnings) == ["files_skipped"]


def test_the_site_may_be_part_of_a_name():
    log, _ = read_uploads({"edge-n-1.access.log.1": combined()}, "edge-{site}.access.log*")
    assert column(log, "site") == ["n-1"]


def test_a_pattern_without_a_match_is_refused(read_tree):
    with pytest.raises(InputError, match="matches no file"):
        read_tree("logs/{site}/*.txt")


def test_a_pattern_never_reaches_the_servers_disk(tmp_path):
    (tmp_path / "access.log").write_text(combined())
    for path in (tmp_path, tmp_path / "*", tmp_path / "{site}.log"):
        with pytest.raises(InputError, match=r"no such upload|matches no file"):
            read_uploads({"other.log": combined()}, str(path))


def test_the_limit_on_rows_covers_all_files():
    with pytest.raises(LimitError):
        read_uploads(TREE, "logs/{site}", limits=ReadLimits(max_rows=3))


def test_progress_rises_to_one(tmp_path):
    for name in "ab":
        (tmp_path / name).write_text(combined(f"/{name}"))
    shares = []
    read_with(replace(local_files(tmp_path), on_progress=shares.append), "*")
    assert shares == sorted(shares)
    assert {0.5, 1} <= set(shares)


def test_only_successful_gets_of_users_count():
    others = [{"status": 404}, {"status": 302}, {"method": "HEAD"}, {"agent": "cellcache-agent/1"}]
    text = "".join(combined(status=status) for status in (200, 206, 304))
    log, warnings = read_text(text + "".join(combined("/b", **other) for other in others) * 50)
    assert log.table.frame["is_range"].to_list() == [False, True, False]
    assert log.table.ids("file") == ["/a"]
    assert sorted(log.counts.left_out.values()) == [50, 50, 100]
    assert list(warnings) == ["site_assumed", "not_demand"]


def test_a_status_that_is_not_http_is_ignored():
    log, warnings = read_text(
        "time,user,site,file,status,code,method\n" + ROW[:-1] + ",1,262,card\n"
    )
    assert (column(log, "file"), warnings) == (["news"], {})


def test_requests_without_a_user_stand_for_one_at_each_site():
    dashes = ROW.replace("u1", "-")
    log, _ = read_text(HEADINGS + ROW + dashes + dashes.replace("A", "B"))
    assert column(log, "user") == ["u1", "(no user at A)", "(no user at B)"]
    log, _ = read_text(HEADINGS + dashes)
    assert "user" not in log.table.frame


@pytest.mark.parametrize(
    ("responses", "size", "is_exact"),
    [
        ([(200, 900), (200, 40), (206, 10), (304, 0)], 900, True),
        ([(206, 500), (206, 700)], 700, False),
        ([(200, 40), (206, 700)], 700, False),
        ([(304, 0), (200, "-")], np.nan, False),
    ],
)
def test_partial_responses_never_shrink_a_size(responses, size, is_exact):
    log, _ = read_text("".join(combined(status=status, sent=sent) for status, sent in responses))
    np.testing.assert_equal([log.file_sizes[0], log.is_size_exact[0]], [size, is_exact])


def test_an_aborted_response_gives_only_a_lower_bound():
    line = "1773482400.000 3 192.0.2.1 TCP_HIT_ABORTED/200 9000 GET http://h/a - HIER_NONE/- -\n"
    log, _ = read_text(line)
    assert not log.is_size_exact[0]
    assert 7000 < log.file_sizes[0] < 8600


@pytest.mark.parametrize(
    ("url", "rules", "expected"),
    [
        ("https://H.example/a?X-Amz-Date=1&w=2&utm_source=x&gclid=3", {}, "/a?w=2"),
        ("/a?Policy=x&Signature=y&Key-Pair-Id=z", {}, "/a"),
        ("/a?st=0123456789abcdefghijkl&e=9", {}, "/a"),
        ("/a?policy=privacy&e=9&tokens=2", {}, "/a?policy=privacy&e=9&tokens=2"),
        ("/a?token=1&s=2&w=3", {"keep_query": ["token"], "drop_query": ["s"]}, "/a?token=1&w=3"),
        ("/a?x=1&w=3&y", {"keep_query": ["w"], "drop_query": ["*"]}, "/a?w=3"),
        ("http://H.example:80/a", {"include_host": True}, "h.example/a"),
        ("/%41%c3%a9%2f%3f%23%25%26%3d%00%ff+", {}, "/Aé%2F%3F%23%25%26%3D%00%FF+"),
        ("/%%34%31", {}, "/%2541"),
        ("50%41?token=1", {}, "50%41?token=1"),
    ],
)
def test_a_url_becomes_an_id_that_is_its_own_canonical_form(url, rules, expected):
    assert canonical_ids([url, expected], FileIdRules(**rules)) == [expected] * 2


def test_a_plain_table_keeps_scheme_and_host():
    text = HEADINGS + ROW.replace("news", "https://a.example/x?token=1")
    assert column(read_text(text)[0], "file") == ["https://a.example/x"]
    assert column(read_text(text, include_host=False)[0], "file") == ["/x"]


def test_one_path_under_several_hosts_is_warned_of():
    text = "a.example " + combined() + "b.example " + combined()
    log, warnings = read_text(text)
    assert (log.table.ids("file"), log.file_urls) == (["/a"], ["/a"])
    assert "include_host" in warnings["hosts_merged"]
    log, warnings = read_text(text, include_host=True, site="A")
    assert (log.table.ids("file"), warnings) == (["a.example/a", "b.example/a"], {})


def test_an_unfamiliar_token_is_warned_of_without_its_values():
    text = "".join(combined(f"/a?w={number % 2}&pass=secret{number}") for number in range(8))
    message = read_text(text)[1]["query_differs"]
    assert '"drop_query": ["pass"]' in message
    assert "secret" not in message
    assert '"w"' not in message
    log, warnings = read_text(text, drop_query=["pass"], site="A")
    assert (log.table.ids("file"), warnings) == (["/a?w=0", "/a?w=1"], {})


def test_stored_rules_apply_and_cannot_be_changed():
    uploads, stored = {"log": combined("/a?s=1")}, FileIdRules(drop_query=["s"])
    assert column(read_uploads(uploads, "log", stored)[0], "file") == ["/a"]
    with pytest.raises(InputError, match="is fixed"):
        read_uploads(uploads, {"path": "log", "drop_query": ["t"]}, stored)


BAD_ROWS = {
    "no readable time": "soon,secret,A,news\n",
    "no file": "2026-03-14T10:00:00Z,secret,A,\n",
    "too few fields": "2026-03-14T10:00:00Z,secret\n",
    "too many fields": "2026-03-14T10:00:00Z,secret,A,news,more\n",
    "an unclosed quotation mark": '2026-03-14T10:00:00Z,secret,A,"ne\n',
}


@pytest.mark.parametrize("cause", BAD_ROWS)
def test_one_row_in_a_hundred_may_be_bad(cause):
    def text(bad):
        return (
            HEADINGS + ROW * 500 + BAD_ROWS[cause] + ROW * (500 - bad) + BAD_ROWS[cause] * (bad - 1)
        )

    if "quotation" in cause:
        assert read_text(text(1))[0].counts.left_out == {cause: 1}
        return
    log, warnings = read_text(text(10))
    assert (log.counts.lines, log.counts.left_out) == (1000, {cause: 10})
    assert "rows 502, 993, 994" in warnings["rows_skipped"]
    assert "secret" not in warnings["rows_skipped"]
    with pytest.raises(InputError, match=f"row 502.*11 of 1,000 rows.*{cause}"):
        read_text(text(11))
    assert read_text(text(11), max_bad_share=0.02)[0].counts.left_out == {cause: 11}
    with pytest.raises(InputError, match=cause):
        read_text(text(1), max_bad_share=0)


def test_a_later_error_names_the_right_file_and_row():
    uploads = {"a": HEADINGS + ROW, "b": HEADINGS + BAD_ROWS["no file"] + ROW * 3}
    log, _ = read_uploads(uploads, ["a", "b"])
    assert log.table.place_of(1, "site") == "b, row 3, column site"


@pytest.mark.parametrize(
    ("days", "stray"),
    [
        ([*np.linspace(0, 1, 1000), 20], [1000]),
        ([-20_000, *np.linspace(0, 1, 8), 30_000], [0, 9]),
        ([*[-20_000] * 50, *np.linspace(0, 7, 950)], list(range(50))),
        ([*np.linspace(0, 1, 500), *np.linspace(400, 401, 500)], []),
        (np.geomspace(1, 3000, 1000), []),
        ([0, 1, 2, 30], []),
        ([-80, *np.linspace(0, 1, 1000)], []),
        ([*np.linspace(0, 100, 5_000), 300], [5_000]),
        ([*np.linspace(0, 10, 200), 50], [200]),
        ([*np.linspace(0, 28, 950), *np.linspace(365, 393, 50)], list(range(950, 1_000))),
        ([*np.linspace(0, 14, 1_400), *np.linspace(60, 61, 100)], []),
    ],
)
def test_only_few_times_beyond_a_long_gap_are_stray(days, stray):
    assert np.flatnonzero(stray_times(np.array(days, dtype=float))).tolist() == stray


def test_a_dash_is_neither_a_site_nor_a_file():
    log, _ = read_text(HEADINGS + ROW * 3 + ROW.replace("A", "-") * 9 + ROW.replace("news", "-"))
    assert log.counts.left_out == {"a dash for the site": 9, "no file": 1}
