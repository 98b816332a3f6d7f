import json
from datetime import UTC, datetime, timedelta
from urllib.parse import quote

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellcache.readers.logs.lines import Block
from cellcache.readers.logs.templates import FITS, detect_template
from tests.readers.logs.fuzz import run_case
from tests.support.access_logs import combined, read_text

START = datetime(2026, 3, 14, tzinfo=UTC)
REQUEST = st.fixed_dictionaries(
    {
        "time": st.integers(0, 86_400).map(lambda seconds: START + timedelta(seconds=seconds)),
        "user": st.ip_addresses().map(str),
        "path": st.text('ab é日"\\[]+,', max_size=6).map("/{}.mp4".format),
        "query": st.sampled_from(["", "?token=1", "?Expires=2&Signature=a"]),
        "method": st.sampled_from(["GET", "GET", "HEAD"]),
        "status": st.sampled_from([200, 206, 404]),
        "sent": st.integers(0, 2**40),
        "agent": st.text('a "\\[],\t', max_size=6),
    }
)
COUNTED = REQUEST.map(lambda request: request | {"method": "GET", "status": 200})


def escaped(text):
    """As nginx escapes a field."""
    plain = set(range(32, 127)) - set(b'"\\')
    return "".join(chr(byte) if byte in plain else f"\\x{byte:02X}" for byte in text.encode())


def as_combined(time, user, path, query, method, status, sent, agent):
    request = f'"{method} {escaped(path)}{query} HTTP/1.1" {status} {sent}'
    return f'{user} - - [{time:%d/%b/%Y:%H:%M:%S %z}] {request} "-" "{escaped(agent)}"'


def as_squid(time, user, path, query, method, status, sent, agent):
    url = f"http://cdn.example{quote(path)}{query}"
    return f"{time.timestamp():.3f} {7:6} {user} TCP_HIT/{status} {sent} {method} {url} - NONE/- -"


def as_json(time, user, path, query, method, status, sent, agent):
    keys = "time_iso8601 remote_addr request_uri request_method status body_bytes_sent agent"
    values = (time.isoformat(), user, path + query, method, status, sent, agent)
    return json.dumps(dict(zip(keys.split(), values, strict=True)))


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(COUNTED, st.lists(REQUEST, max_size=6), st.sampled_from([as_combined, as_squid, as_json]))
def test_written_requests_are_read_back(first, others, write):
    requests = [first, *others]
    log, _ = read_text("".join(write(**request) + "\n" for request in requests))
    assert log.table.frame.select("time", "user", "file", "bytes", "is_range").rows() == [
        (r["time"], r["user"], r["path"], r["sent"], r["status"] == 206)
        for r in requests
        if r["method"] == "GET" and r["status"] != 404
    ]


@pytest.mark.parametrize("tail", ["", ' "192.0.2.7, 10.0.0.1"'])
def test_the_csv_reader_splits_a_block_as_the_template_does(tail):
    line = combined(r"/caf\xC3\xA9", agent=r"a \"b\" c\\").strip() + tail
    template = detect_template(pl.Series([line]))
    odd = [line[:end] for end in range(0, len(line), 5)]
    odd += [line.replace(" - -", " - J. Doe"), line.replace(" 200 ", " - "), line + " 0.1", "# a"]
    odd += [line.replace("GET", "GET a b"), line.replace(" +0100", ""), line[30:], line[:20] + line]
    for other in odd:
        block = Block(f"{line}\n{other}\n{line}\n".encode(), 1, [])
        columns = [0, *range(3, len(template.names))]
        fast, plain = template.split_block(block, columns), template.split(block.lines, columns)
        assert fast[FITS].to_list() == plain[FITS].to_list(), other
        assert fast.filter(FITS).rows() == plain.filter(FITS).rows(), other


def test_damaged_logs_are_read_or_refused():
    for seed in range(40):
        run_case(seed)
