"""`python -m tests.upgrades.freeze` keeps a database as this version writes it, with its answers.

Run it at a release that changes the schema or a stored format, and commit the new file. A file
that is there already is never written again: every later version must open it.
"""

import gzip
import json
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

from cellcache_cli.supervisor.postgres import bundled_binaries
from tests.support.access import bearer, make_keys
from tests.support.nights import ok
from tests.support.servers import Databases, running_postgres, running_valkey
from tests.support.service import quick_problem
from tests.support.stack import Stack

FROZEN = Path(__file__).with_name("frozen")
FILES = Path(__file__).parents[2] / "examples" / "files"
POLICY_TABLES = ("probabilities", "placement", "sites", "users", "network")
NETWORK_ROUTES = (
    "activations",
    "rollout",
    "sites/0101/contents",
    "sites/0101/changes?since=reported",
    "sites/0101/manifest",
    "sites/0103/manifest",
)


def fill(stack):
    """Store one of each thing, and leave a job of each kind queued.

    Returns the paths to read, and for each queued job the id of its twin: a finished job that
    was made by the same request.
    """
    client = stack.client

    def upload(path, **names):
        files = {part: (name, (FILES / name).read_bytes()) for part, name in names.items()}
        ok(client.put(path, files=files))
        return path

    def run(path, body=None):
        return stack.wait_for_job(ok(client.post(path, json=body))["id"], "succeeded")

    paths = [
        upload("/v1/networks/town", sites="sites.csv", boundary="boundary.geojson"),
        upload("/v1/demands/plays", preferences="plays.csv", locations="locations.csv"),
        upload("/v1/demands/logged", log="log.csv", catalog="catalog.csv"),
    ]
    common = {"network": "town", "solver": {"method": "local_popularity"}}
    on_plays = {**common, "demand": "plays", "cache_size": 5}
    on_log = {**common, "demand": "logged", "cache_size": 4000}
    pinned = {"pinned": {"site": ["*"], "file": ["news-01"]}}
    problems = [on_plays, on_log | {"constraints": pinned}, quick_problem()]
    finished = [("/v1/jobs", problem, run("/v1/jobs", problem)) for problem in problems]
    before, after = (job["policy_id"] for _, _, job in finished[:2])

    # Two activations, a rollback, a site's report, and a run with one site out of service.
    for policy_id in (after, before):
        ok(client.put("/v1/networks/town/active", json={"policy_id": policy_id}))
    ok(client.post("/v1/networks/town/rollback"))
    ok(client.put("/v1/networks/town/sites/0101/contents", json={"files": ["news-02", "other"]}))
    nightly = {"cron": "30 2 * * *", "time_zone": "Europe/Berlin", "activate": True, "paused": True}
    nightly |= on_log | {"cache_size": 3000, "constraints": {"out_of_service": ["0103"]}}
    ok(client.put("/v1/schedules/nightly", json=nightly))
    for path, body in {
        "/v1/schedules/nightly/run": None,
        "/v1/studies": on_plays | {"cache_sizes": [2, 4]},
        "/v1/replays": on_log | {"split": "2026-03-25"},
        "/v1/evaluations": {"policy_id": after},
        "/v1/comparisons": {"before": before, "after": after},
    }.items():
        finished.append((path, body, run(path, body)))

    for _, _, job in finished:
        paths += [f"/v1/jobs/{job['id']}", f"/v1/jobs/{job['id']}/history", result_path(job)]
        if job["policy_id"]:
            paths += [f"/v1/policies/{job['policy_id']}/{table}" for table in POLICY_TABLES]
        if job["kind"] == "scheduled":
            paths.append(f"/v1/schedules/nightly/runs/{job['id']}/problem")
    paths += [f"/v1/networks/town/{route}" for route in NETWORK_ROUTES]
    paths += ["/v1/schedules/nightly/document", "/v1/schedules/nightly/runs", "/v1/audit"]

    stack.kill("worker")
    twins = {ok(client.post(path, json=body))["id"]: job["id"] for path, body, job in finished}
    return paths, twins


def result_path(job):
    if job["policy_id"]:
        return f"/v1/policies/{job['policy_id']}"
    folder = "studies" if job["kind"] == "study" else f"{job['kind']}s"
    return f"/v1/{folder}/{job['id']}"


def dump(database_url):
    options = ["--inserts", "--no-owner", "--no-privileges"]
    text = subprocess.check_output(
        [bundled_binaries() / "pg_dump", *options, database_url], text=True
    )
    # Lines that begin with a backslash are for psql alone.
    return "\n".join(line for line in text.splitlines() if not line.startswith("\\"))


def main():
    with (
        running_postgres() as postgres,
        running_valkey() as valkey,
        Databases(postgres).new() as url,
        tempfile.TemporaryDirectory() as logs,
        closing(Stack({"valkey": valkey}, url, Path(logs))) as stack,
    ):
        stack.start("api", "worker", "dispatcher")
        (key,) = make_keys(stack.settings, ("full",))
        stack.client.headers.update(bearer(key))
        paths, twins = fill(stack)
        answers = {path: ok(stack.client.get(path)) for path in paths}
        ((revision,),) = stack.query("SELECT version_num FROM alembic_version")
        with gzip.open(FROZEN / f"{revision}.json.gz", "xt") as file:
            json.dump({"sql": dump(url), "key": key, "answers": answers, "twins": twins}, file)


if __name__ == "__main__":
    main()
