"""Real caches' logs, sent in each way that a user can send them."""

import csv
import json
import resource
import shutil
from collections import Counter
from contextlib import closing
from pathlib import Path

import pytest
from typer.testing import CliRunner

from cellcache.client import Client
from cellcache.service.db.database import Database
from cellcache.service.inputs.storage import load_demand
from cellcache_cli.main import app
from tests.support.nights import ok
from tests.support.service import problem_in, unique_name
from tests.support.waiting import WAIT_LIMIT_S

LOGS = Path(__file__).parents[2] / "data" / "access-logs"
FORMATS = sorted(path.name for path in LOGS.iterdir() if path.is_dir())
EXPECTED = list(csv.DictReader((LOGS / "expected.csv").read_text().splitlines()))
# It is read only in ranges, so its size shows only where Content-Range is logged.
FILM, SHOW_FILM_SIZE = "/video/film.mp4", ("nginx-json", "w3c-extended")
# A demand counts the ranges that one user reads as one request.
FILM_VIEWERS = {"north": 2, "south": 1}
COUNT_HEADERS, MAX_HEADER_BYTES = ("squid-native", "trafficserver-squid", "w3c-extended"), 400


def expected_counts(*sites):
    rows = (row for row in EXPECTED if row["site"] in sites)
    counts = {(row["site"], row["file"]): int(row["requests"]) for row in rows}
    return counts | {(site, FILM): FILM_VIEWERS[site] for site in sites}


def stored(stack, name):
    """The newest version's requests by site and file, and its files' sizes."""
    version_id = ok(stack.client.get(f"/v1/demands/{name}"))["id"]
    with closing(Database(stack.settings)) as database, database.transaction() as session:
        demand = load_demand(session, version_id)
    log = demand.history.log
    pairs = zip(log.place, log.file, strict=True)
    counts = Counter((log.site_ids[site], log.file_ids[file]) for site, file in pairs)
    return counts, dict(zip(log.file_ids, demand.logged.sizes_of(log.file_ids), strict=True))


@pytest.mark.parametrize("folder", FORMATS)
def test_a_form_with_a_folders_files_gives_the_true_counts_and_sizes(stack, folder):
    name, paths = unique_name(), (LOGS / folder).glob("*/*")
    files = [("log", (f"logs/{path.parent.name}/{path.name}", path.read_bytes())) for path in paths]
    pattern = {"log.path": "logs/{site}/access.log*"}
    ok(stack.client.put(f"/v1/demands/{name}", files=files, data=pattern))
    counts, sizes = stored(stack, name)
    expected = expected_counts("north", "south")
    assert counts.total() == sum(expected.values())
    for row in EXPECTED:
        file = row["file"]
        if folder == "squid-native" and "?" in file:  # Squid does not log queries.
            continue
        assert counts[row["site"], file] == expected[row["site"], file]
        if file != FILM or folder in SHOW_FILM_SIZE:
            slack = MAX_HEADER_BYTES if folder in COUNT_HEADERS else 0
            assert sizes[file] == pytest.approx(int(row["size"]), rel=0, abs=slack), file


@pytest.mark.parametrize("folder", ["nginx-json", "varnishncsa"])
def test_bare_bodies_take_their_site_from_the_query(stack, folder):
    name = unique_name()
    for method, route, site in (("PUT", "", "north"), ("POST", "/log", "south")):
        body = (LOGS / folder / site / "access.log").read_bytes()
        ok(stack.client.request(method, f"/v1/demands/{name}{route}?site={site}", content=body))
    assert stored(stack, name)[0] == expected_counts("north", "south")
    inline = {"log": {"time": ["2026-05-01"], "site": ["a"], "file": ["b"]}}
    problem_in(stack.client.put(f"/v1/demands/{name}?site=north", json=inline), 422)


def test_options_apply_to_all_of_a_forms_logs(stack):
    name, options = unique_name(), {"log.site": "007", "log.keep_query": "token"}
    options["log.log_format"] = "[$time_iso8601] $status $body_bytes_sent $request_uri"
    lines = (f"[2026-05-01T10:00:0{n}+00:00] 200 5 /a?token={n}&utm_source=x\n" for n in (1, 2))
    files = [("log", ("access.log", line)) for line in lines]
    ok(stack.client.put(f"/v1/demands/{name}", files=files, data=options))
    assert stored(stack, name)[0] == {("007", "/a?token=1"): 1, ("007", "/a?token=2"): 1}


def test_a_pattern_never_reaches_the_services_own_files(stack):
    for log in (f"{LOGS}/nginx-json/{{site}}/access.log", [str(LOGS / "nginx-json")]):
        problem_in(stack.client.put(f"/v1/demands/{unique_name()}", json={"log": log}), 422)


def test_the_client_sends_more_files_than_it_may_hold_open(stack, tmp_path):
    for site in range(300):
        (tmp_path / f"{site}.csv").write_text("time,file\n2026-05-01,a\n")
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, limits[1]))
    try:
        with Client(stack.url, timeout_s=WAIT_LIMIT_S) as client:
            assert client.put_demand(unique_name(), {"log": tmp_path / "{site}.csv"}).sites == 300
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def test_the_commands_expand_folders_and_patterns(stack, tmp_path):
    def run(*arguments):
        ran = CliRunner().invoke(app, [*map(str, arguments), "--json", "--url", stack.url])
        assert ran.exit_code == 0, ran.output
        return json.loads(ran.stdout)

    name, folder = unique_name(), tmp_path / 'odd [1] "name"'
    shutil.copytree(LOGS / "nginx-combined", folder / "logs")
    run("demands", "put", name, LOGS / "nginx-combined/{site}/access.log*")
    assert stored(stack, name)[0] == expected_counts("north", "south")
    run("demands", "put", name, folder / "logs/north", "--site", "north")
    assert stored(stack, name)[0] == expected_counts("north")
    json_log = shutil.copy(LOGS / "nginx-json/south/access.log", tmp_path / "access.json")
    run("demands", "add-log", name, json_log, "--site", "south")
    assert stored(stack, name)[0] == expected_counts("north", "south")

    problem = {"demand": {"log": "logs/{site}/access.log*"}, "cache_size": "5 MB"}
    (folder / "problem.json").write_text(json.dumps(problem))
    policy = run("submit", folder / "problem.json", "--wait")["result"]
    placement = ok(stack.client.get(f"/v1/policies/{policy['id']}/placement"))
    assert set(placement["site"]) == {"north", "south"}


def test_files_that_the_path_does_not_match_are_left_out_with_a_warning(stack):
    files = [("log", (name, "time,file\n2026-05-01,a\n")) for name in ("n/a.csv", "n/b.txt")]
    path = {"log.path": "{site}/*.csv"}
    demand = ok(stack.client.put(f"/v1/demands/{unique_name()}", files=files, data=path))
    assert demand["learning"]["requests"] == 1
    assert 'Left out 1 uploaded file ("n/b.txt")' in demand["warnings"][0]["message"]


def test_a_stored_site_list_keeps_the_unit_in_its_heading(stack):
    network, sites = unique_name(), {"sites": ("sites.csv", "id,cache_kb\nn,2\n")}
    refusal = stack.client.put(f"/v1/networks/{network}", files=sites).json()
    assert '"layout": "caches"' in refusal["detail"]
    ok(stack.client.put(f"/v1/networks/{network}", files=sites, data={"layout": "caches"}))
    log = {"time": ["2026-05-01"] * 3, "site": ["n"] * 3, "file": list("aab"), "size": [1500] * 3}
    job = stack.solve({"network": network, "demand": {"log": log}})
    placement = ok(stack.client.get(f"/v1/policies/{job['policy_id']}/placement"))
    assert placement["file"] == ["a"]
