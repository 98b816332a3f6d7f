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

from cellcache_cli.supervisor.postgres_install import bundled_binaries
from tests.support.servers import Databases, running_postgres, running_valkey
from tests.support.stack import Stack

FROZEN = Path(__file__).with_name("frozen")
FILES = Path(__file__).parents[2] / "examples" / "files"
POLICY_ROUTES = ("", "/probabilities", "/placement", "/sites", "/users", "/network")


def fill(stack):
    """Store one of each thing. Returns the paths to read, and jobs left queued beside a twin."""

    def upload(path, **names):
        files = {part: (name, (FILES / name).read_bytes()) for part, name in names.items()}
        stack.client.put(path, files=files).raise_for_status()
        return path

    paths = [
        upload("/v1/networks/town", sites="sites.csv", boundary="boundary.geojson"),
        upload("/v1/demands/plays", preferences="plays.csv", locations="locations.csv"),
        upload("/v1/demands/logged", log="log.csv", catalog="catalog.csv"),
    ]
    first_file = (FILES / "catalog.csv").read_text().splitlines()[1].partition(",")[0]
    pinned = {"pinned": {"site": ["*"], "file": [first_file]}}
    common = {"network": "town", "solver": {"method": "local_popularity"}}
    problems = [
        {**common, "demand": "plays", "cache_size": 5},
        {**common, "demand": "logged", "cache_size": 4000, "constraints": pinned},
    ]
    solved = [stack.solve(problem) for problem in problems]
    for job in solved:
        paths += [f"/v1/jobs/{job['id']}", f"/v1/jobs/{job['id']}/history"]
        paths += [f"/v1/policies/{job['policy_id']}{route}" for route in POLICY_ROUTES]
    stack.kill("worker")
    twins = {
        stack.submit(each): job["policy_id"] for each, job in zip(problems, solved, strict=True)
    }
    return paths, twins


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
        paths, twins = fill(stack)
        answers = {path: stack.client.get(path).raise_for_status().json() for path in paths}
        ((revision,),) = stack.query("SELECT version_num FROM alembic_version")
        with gzip.open(FROZEN / f"{revision}.json.gz", "xt") as file:
            json.dump({"sql": dump(url), "answers": answers, "queued": twins}, file)


if __name__ == "__main__":
    main()
