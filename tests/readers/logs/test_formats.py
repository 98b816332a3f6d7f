import bz2
import gzip
import json
import lzma
import sys
from datetime import UTC, datetime
from importlib import import_module

import pytest

from cellcache.errors import InputError
from cellcache.readers.logs import lines
from tests.support.access_logs import SERVER_LOGS, SERVERS, column, combined, read_text

NINE = datetime(2026, 3, 14, 9, tzinfo=UTC)
TIME = "14/Mar/2026:10:00:00 +0100"
REQUEST = (NINE, "192.0.2.1", "A", "/a b?v=1", 100, 100)
URL = "/a%20b?v=1&token=x"
LINE = combined(URL).strip()


def zstd(content):
    name = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
    return import_module(name).compress(content)


@pytest.mark.parametrize(
    "line",
    [
        LINE,
        LINE.removesuffix(' "-" "Player/1"'),
        f"cdn.example:443 {LINE}",
        f'{LINE} "-" 0.003 HIT',
        LINE.replace("192.0.2.1", "192.0.2.1, 10.0.0.7"),
        LINE.replace("192.0.2.1", "10.0.0.7") + ' "192.0.2.1, 10.0.0.9"',
        f'{LINE} "198.51.100.1"',
        LINE.replace("Player/1", r"a \"quoted\" agent\\"),
        LINE.replace("192.0.2.1", "192.0.2.1:50123"),
        LINE.replace("%20", " "),
        LINE.replace("%20", r"\x20"),
        json.dumps(
            {"time": NINE.isoformat(), "host": "192.0.2.1", "user": "-", "uri": "/index.php"}
            | {"request_uri": URL, "code": "200", "size": "100"}
        ),
        json.dumps(
            {
                "EdgeStartTimestamp": "2026-03-14T09:00:00Z",
                "ClientIP": "192.0.2.1",
                "ClientRequestMethod": "GET",
                "ClientRequestURI": URL,
                "EdgeResponseStatus": 200,
                "EdgeResponseBodyBytes": 100,
            }
        ),
        json.dumps(
            {
                "ts": NINE.timestamp(),
                "request": {"remote_ip": "192.0.2.1", "method": "GET", "uri": URL},
                "user_id": "",
                "size": 100,
                "status": 200,
            }
        ),
        f'{{"time_local":"{TIME}","remote_addr":"192.0.2.1","remote_user":"-","status":"200",'
        '"request":"GET /a\\x20b?v=1 HTTP/2.0","body_bytes_sent":"100","request_time":"0.5"}',
    ],
)
def test_common_formats_need_no_options(line):
    log, warnings = read_text(f"{line}\n" * 3, site="A")
    assert (log.requests().rows(), warnings) == ([REQUEST] * 3, {})


@pytest.mark.parametrize(
    ("log_format", "line"),
    [
        ("combined", LINE),
        (r'LogFormat "%h %l %u %t \"%r\" %>s %b \"%{Referer}i\" \"%{User-agent}i\"" named', LINE),
        (
            "%{%Y-%m-%d %H:%M:%S}t %a %m %U%q %s %B",
            f"2026-03-14 09:00:00 192.0.2.1 GET {URL} 200 100",
        ),
        (
            "log_format main '$time_local|$remote_addr|'\n  '$uri|$args|$status|$body_bytes_sent';",
            f"{TIME}|192.0.2.1|/a b|v=1|200|100",
        ),
        (
            "$time_local $upstream_addr $remote_addr $scheme://$host$request_uri $body_bytes_sent",
            f"{TIME} 10.0.0.1:80, 10.0.0.2:80 192.0.2.1 https://cdn.example{URL} 100",
        ),
        (
            '$time_iso8601 $remote_addr [$status] "$request" $body_bytes_sent',
            f'{NINE.isoformat()} 192.0.2.1 [200] "GET {URL}" 100',
        ),
        (
            r"${msec}\t$remote_addr\t$uri$is_args$args\t$body_bytes_sent",
            f"{NINE.timestamp():.3f}\t192.0.2.1\t{URL}\t100",
        ),
    ],
)
def test_any_format_string_is_read(log_format, line):
    log, warnings = read_text(line, site="A", log_format=log_format)
    assert (log.requests().rows(), warnings) == ([REQUEST], {})


def test_a_wrong_format_string_is_refused():
    with pytest.raises(InputError, match='do not fit "log_format"'):
        read_text(LINE, log_format="$time_local|$request")
    with pytest.raises(InputError, match="needs nginx variables"):
        read_text(LINE, log_format="main")


def test_a_word_before_the_client_is_the_site():
    log, _ = read_text("A " + combined(user="2001:db8::1") + "B " + combined())
    assert log.requests().select("site", "user").rows() == [
        ("A", "2001:db8::1"),
        ("B", "192.0.2.1"),
    ]


def test_cloudfront_urls_are_escaped_twice():
    fields = "date time x-edge-location sc-bytes c-ip cs-method cs(Host) cs-uri-stem sc-status"
    row = "2026-03-14 09:00:00 FRA2 480 192.0.2.1 GET d1.example /a%2520b 200 v=1&Signature=x 100"
    header = f"#Version: 1.0\n#Fields: {fields} cs-uri-query sc-content-len\n"
    log, _ = read_text(header + row.replace(" ", "\t"))
    assert log.requests().rows() == [(NINE, "192.0.2.1", "FRA2", "/a b?v=1", 100, 480)]
    assert log.file_urls == ["/a%20b?v=1"]


def test_a_fields_line_holds_across_blocks(monkeypatch):
    monkeypatch.setattr(lines, "_BLOCK_BYTES", 160)
    first = "#Fields: date time cs-uri-stem c-ip\n" + "2026-03-14 09:00:00 /a u1\n" * 9
    second = "#Fields: c-ip sc-status cs-uri-stem date time\n"
    second += "u2 200 /b 2026-03-14 09:00:00\nu2 404 /c 2026-03-14 09:00:00\n" * 9
    log, _ = read_text(first + second, site="A")
    assert log.requests().select("user", "file").rows() == [("u1", "/a")] * 9 + [("u2", "/b")] * 9


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_blocks_may_end_anywhere(monkeypatch, encoding, line_end):
    monkeypatch.setattr(lines, "_BLOCK_BYTES", 171)
    urls = [f"/é{'日' * count}" for count in range(8)]
    text = "".join(map(combined, urls)) + combined(status=404)
    log, warnings = read_text(text.replace("\n", line_end).encode(encoding), site="A")
    assert column(log, "file") == urls
    assert "row 9)" in warnings["not_demand"]


def test_a_change_of_the_clock_keeps_each_offset():
    text = combined() + combined().replace("10:00:00 +0100", "11:00:00 +0200")
    assert column(read_text(text)[0], "time") == [NINE, NINE]


COPIES = {
    "crlf with a bom": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a bom": lambda text: text.replace("\n", "\r").encode("utf-16-be"),
    "cp1252": lambda text: text.encode("cp1252"),
    "copytruncate": lambda text: b"\0" * 10_001 + text.encode(),
    "tail": lambda text: f"==> access.log <==\n{text}\n".encode(),
}


@pytest.mark.parametrize("server", SERVERS)
def test_copies_in_other_encodings_give_the_same_requests(server):
    text = (SERVER_LOGS / server / "north" / "access.log").read_text(encoding="utf-8")
    expected = read_text(text)[0].requests().rows()
    for name, copy in COPIES.items():
        assert read_text(copy(text))[0].requests().rows() == expected, name


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zstd])
def test_compressed_logs_are_read_also_when_joined(pack):
    log, _ = read_text(pack(combined("/a").encode()) + pack(combined("/b").encode()))
    assert column(log, "file") == ["/a", "/b"]


def test_a_cut_archive_is_read_as_far_as_it_goes():
    urls = [f"/{number**3}" for number in range(2000)]
    packed = gzip.compress("".join(map(combined, urls)).encode())
    log, warnings = read_text(packed[: len(packed) // 2], site="A")
    files = column(log, "file")
    assert len(files) > 800
    assert files == urls[: len(files)]
    assert "archive_cut" in warnings


def test_a_damaged_zstd_archive_is_refused():
    with pytest.raises(InputError, match="damaged"):
        read_text(zstd(LINE.encode())[:6] + b"\xff" * 50)


@pytest.mark.parametrize("cut", [20, 55, -16, -3])
def test_a_cut_last_line_is_left_out(cut):
    log, warnings = read_text(combined() * 3 + combined("/b", sent=5000)[:cut], site="A")
    assert column(log, "file") == ["/a"] * 3
    assert "access.log, row 4" in warnings["rows_skipped"]


def test_error_messages_among_the_lines_are_not_bad_rows():
    error = '2026/03/14 10:00:00 [error] 7#7: *1 open() "/x" failed, client: 192.0.2.9\n'
    log, warnings = read_text((error * 3 + combined()) * 10, site="A")
    assert log.counts.left_out == {"the server's messages": 30}
    assert list(warnings) == ["not_demand"]


def test_invalid_bytes_harm_no_other_line():
    content = (
        (combined("/café") + combined("/b", agent="JUNK")).encode().replace(b"JUNK", b"\xff\x81")
    )
    assert column(read_text(content)[0], "file") == ["/café", "/b"]


def test_a_badly_damaged_log_is_refused_for_its_damage():
    with pytest.raises(InputError, match=r"row 6: is cut off or in another format. 30 of 35 rows"):
        read_text(combined() * 5 + "some other text\n" * 30)


def test_invalid_bytes_in_json_harm_no_other_line():
    line = b'{"time": "2026-03-14T09:00:00Z", "request_uri": "%s", "status": 200}\n'
    log, _ = read_text(line % "/café".encode() + line % b"/\x81\x8d\xff\xfe")
    assert column(log, "file")[0] == "/café"


def test_a_w3c_row_may_end_in_a_tab():
    log, _ = read_text("#Fields: date time cs-uri-stem site\n2026-03-14\t09:00:00\t/a\tA\t\n")
    assert log.requests().select("site", "file").rows() == [("A", "/a")]


@pytest.mark.parametrize("separator", [",", ", ", ";"])
@pytest.mark.parametrize("in_directive", [True, False])
def test_w3c_fields_may_be_separated_by_commas_or_semicolons(separator, in_directive):
    def section(names, *cells):
        directive = (separator if in_directive else " ").join(names.split())
        return f"#Fields: {directive}\n{separator.join(cells)}\n"

    text = section(
        "date time cs(User-Agent) cs-uri-stem", "2026-03-14", "09:00:00", '"a; b, c"', "/a"
    )
    text += section("cs-uri-stem c-ip date time", "/b", "", "2026-03-14", "09:00:00")
    assert read_text(text, site="A")[0].requests().select("time", "file").rows() == [
        (NINE, "/a"),
        (NINE, "/b"),
    ]


@pytest.mark.parametrize(
    ("cells", "sizes"),
    [
        *(
            ([f"1{mark}000", f"2{mark}345{mark}678", "9"], [1000, 2345678, 9])
            for mark in ",. '\u202f"
        ),
        (["12.000", "7.000"], [12, 7]),
        (["12.0", "-"], [12, None]),
    ],
)
def test_byte_counts_may_have_thousands_separators(cells, sizes):
    rows = [f"2026-03-14;/{number};200;{cell}" for number, cell in enumerate(cells)]
    assert column(read_text("\n".join(["time;url;status;bytes", *rows]))[0], "size") == sizes


def test_runs_of_nuls_do_not_spoil_a_csv_file():
    lines = ["time,site,file\n", "2026-03-14,A,café\n", "2026-03-14,A,b\n", ""]
    content = b"".join(b"\0" * 300 + line.encode("cp1252") for line in lines)
    assert column(read_text(content)[0], "file") == ["café", "b"]


def test_other_bytes_after_an_archive_are_reported():
    log, warnings = read_text(gzip.compress(combined().encode()) + combined("/b").encode())
    assert (column(log, "file"), "archive_cut" in warnings) == (["/a"], True)
