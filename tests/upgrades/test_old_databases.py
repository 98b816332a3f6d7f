"""Databases that earlier versions wrote, kept byte for byte by `freeze.py`."""

import gzip
import json

import pytest

from cellcache.store.migrate import migrate
from tests.upgrades.freeze import FILES, FROZEN

SNAPSHOTS = sorted(path.name.removesuffix(".json.gz") for path in FROZEN.glob("*.json.gz"))


@pytest.fixture(scope="module", params=SNAPSHOTS)
def snapshot(request):
    return json.loads(gzip.decompress((FROZEN / f"{request.param}.json.gz").read_bytes()))


@pytest.fixture(scope="module")
def upgraded(snapshot, stack_factory):
    with stack_factory(()) as stack:
        stack.query("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
        stack.query(snapshot["sql"])
        migrate(stack.settings)
        stack.start("api", "worker", "dispatcher")
        yield stack


def without_additions(new, old):
    """`new` without the keys that `old` lacks, as later versions may add to an answer."""
    if isinstance(new, dict) and isinstance(old, dict):
        return {key: without_additions(new[key], old[key]) for key in old.keys() & new.keys()}
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        return [without_additions(*pair) for pair in zip(new, old, strict=True)]
    return new


def test_the_first_schema_is_among_them():
    assert "0001" in SNAPSHOTS


def test_everything_stored_reads_back_the_same(snapshot, upgraded):
    for path, old in snapshot["answers"].items():
        new = upgraded.client.get(path).raise_for_status().json()
        assert without_additions(new, old) == old, path


def test_jobs_that_were_queued_run_on_the_stored_arrays(snapshot, upgraded):
    for job_id, twin in snapshot["queued"].items():
        policy_id = upgraded.wait_for_job(job_id, "succeeded")["policy_id"]
        objective = upgraded.client.get(f"/v1/policies/{policy_id}").json()["objective"]
        old = snapshot["answers"][f"/v1/policies/{twin}"]["objective"]
        assert objective == pytest.approx(old, rel=1e-3)


def test_a_log_can_be_added_to_an_old_demand(snapshot, upgraded):
    heading, *rows = (FILES / "log.csv").read_text().splitlines()
    later = [row.replace("2026-03-", "2026-04-") for row in rows[-50:]]
    added = upgraded.client.post("/v1/demands/logged/log", content="\n".join([heading, *later]))
    assert added.status_code == 201, added.text
    old = snapshot["answers"]["/v1/demands/logged"]["learning"]
    assert added.json()["learning"]["requests"] == old["requests"] + 50
