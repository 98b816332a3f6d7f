import csv
from collections import Counter

import pytest

from tests.support.access_logs import SERVER_LOGS, SERVERS, combined, expected_requests

MAX_HEADER_BYTES = {"squid-native": 377, "trafficserver-squid": 245, "w3c-extended": 245}
WITH_CONTENT_RANGE = ("nginx-json", "w3c-extended")


def written(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("server", SERVERS)
def test_real_servers_logs_give_the_true_counts_and_sizes(run_main, tmp_path, server):
    out = tmp_path / "requests.csv"
    done = run_main("logs", SERVER_LOGS / server / "{site}" / "access.log*", "--out", out)
    assert "Counted 274 requests in 300 rows" in done.stdout
    rows, counts, sizes = written(out), Counter(), Counter()
    for (site, file), (requests, size) in expected_requests().items():
        name = file.partition("?")[0] if server == "squid-native" else file
        counts[site, name] += requests
        sizes[name] = max(sizes[name], size)
    assert list(rows[0]) == ["time", "user", "site", "file", "size", "bytes"]
    assert Counter((row["site"], row["file"]) for row in rows) == counts
    for row in rows:
        if row["file"] == "/video/film.mp4" and server not in WITH_CONTENT_RANGE:
            assert not row["size"]
        else:
            assert 0 <= int(row["size"]) - sizes[row["file"]] <= MAX_HEADER_BYTES.get(server, 0)


def test_the_output_reads_back_as_the_same_log(run_main, tmp_path):
    first, second = tmp_path / "first.csv", tmp_path / "second.csv"
    run_main("logs", SERVER_LOGS / "nginx-json" / "{site}", "--out", first)
    run_main("logs", first, "--out", second)
    assert written(second) == written(first)


def test_options_apply_and_an_input_is_never_overwritten(run_main, tmp_path):
    log, out = tmp_path / "access.log", tmp_path / "out.csv"
    log.write_text(combined("/a?s=1&w=2"))
    run_main("logs", log, "--site", "A", "--drop-query", "s", "--out", out)
    assert out.read_text().splitlines()[1] == "2026-03-14T09:00:00Z,192.0.2.1,A,/a?w=2,100,100"
    assert "is an input of this command" in run_main("logs", tmp_path, "--out", log).stderr
