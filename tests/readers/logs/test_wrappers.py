import json

import polars as pl
import pytest

from cellcache.readers.logs.wrappers import detect_wrapper
from tests.support.access_logs import column, combined, read_text

TIME = "2026-03-14T09:00:00.123456789Z"
LOGS = {
    "combined": [combined("/é").strip(), combined(user="2001:db8::1").strip()],
    "squid": ["1773478800.000      7 192.0.2.1 TCP_HIT/200 100 GET http://a/é - NONE/- -"] * 2,
    "json": ['{"time": "2026-03-14T09:00:00Z", "request_uri": "/é", "status": 200}'] * 2,
    "w3c": ["#Fields: date time cs-method cs-uri-stem", *["2026-03-14\t09:00:00\tGET\t/é"] * 2],
}
PREFIXES = [
    "Mar 14 10:00:00 edge nginx[71]: ",
    "<190>Mar  4 10:00:00 edge local7.info nginx: @cee: ",
    "<190>1 2026-03-14T09:00:00Z edge nginx 71 - - ",
    "2026-03-14T10:00:00.123456+01:00 edge varnishncsa[7]: ",
    "Sat 2026-03-14 09:00:00 UTC edge nginx[1]: ",
    f"{TIME} stdout F ",
    f"edge-1  | {TIME} ",
    "\x1b[36mweb.1.x@node  |\x1b[0m ",
    "[pod/edge-0/nginx] ",
    f"{TIME}\tnginx.access\t",
    f'{TIME} {{app="nginx", pod="a"}} ',
    f"{TIME} ecs/nginx/0a1b ",
    "@400000005f1e2d3c1a2b3c4d ",
    "access.log.1:",
    "/var/log/nginx/access.log-20260314.gz:",
    "     7\t",
]
ENVELOPES = [
    lambda line: json.dumps({"log": line + "\n", "stream": "stdout", "time": TIME}),
    lambda line: json.dumps({"MESSAGE": line, "_PID": "7"}),
    lambda line: json.dumps({"message": line, "file": "/var/log/access.log"}),
    lambda line: json.dumps({"_source": {"@timestamp": TIME, "event": {"original": line}}}),
    lambda line: f"tail.0: [1773478800.1, {json.dumps({'log': line})}]",
    lambda line: '2026-03-14 09:00:00.123,"{}"'.format(line.replace('"', '""')),
    json.dumps,
]


def unwrapped(lines):
    lines = pl.Series(lines)
    while wrapper := detect_wrapper(lines):
        lines = wrapper(lines)
    return list(filter(None, lines))


@pytest.mark.parametrize("log", LOGS.values(), ids=LOGS)
def test_prefixes_and_envelopes_are_removed(log):
    for prefix in PREFIXES:
        assert unwrapped([prefix + line for line in log]) == log, prefix
    assert unwrapped([f"access.log:12:{log[0]}"]) == log[:1]
    for wrap in ENVELOPES:
        assert unwrapped(list(map(wrap, log))) == log, wrap("")
    assert unwrapped([PREFIXES[0] + line.replace("\t", "#011") for line in log]) == log


@pytest.mark.parametrize(
    "line",
    [
        "blog.example:443 " + combined().strip(),
        "north " + combined().strip(),
        *LOGS["combined"],
        json.dumps({"time": TIME, "video": "a", "site": "A", "raw": combined()}),
        json.dumps({"time": TIME, "vid": "a", "properties": '{"quality": "hd"}'}),
    ],
)
def test_a_logs_own_fields_are_no_wrapper(line):
    assert unwrapped([line]) == [line]


@pytest.mark.parametrize(
    "record",
    [
        lambda part, is_last: f"{TIME} stdout {'F' if is_last else 'P'} {part}",
        lambda part, is_last: json.dumps({"log": part + "\n" * is_last}),
    ],
)
def test_the_parts_of_a_long_line_are_joined(record):
    long, failed = combined("/long").strip(), combined(status=404).strip()
    parts = [(long[:9], False), (long[9:50], False), (long[50:], True), (failed, True)]
    log, warnings = read_text("".join(record(*part) + "\n" for part in parts), site="A")
    assert (column(log, "file"), column(log, "user")) == (["/long"], ["192.0.2.1"])
    assert list(warnings) == ["not_demand"]
    assert "row 4" in warnings["not_demand"]


def test_the_messages_of_systemd_are_not_bad_rows():
    lines = [combined(), "Reloading nginx.service...\n", "nginx.service: Succeeded.\n"] * 9
    log, _ = read_text("".join(f"{PREFIXES[0]}{line}" for line in lines), site="A")
    assert log.counts.left_out == {"the server's messages": 18}
