"""Sizes with units, and those of a log, on their way through the service."""

import json

from tests.support.documents import table
from tests.support.logs import day
from tests.support.service import unique_name

LOG = table(
    "time user site file status bytes",
    *((day(when).isoformat(), "u", "a", "/a%20b?token=1", 200, 600_000) for when in range(3)),
    (day(3).isoformat(), "u", "a", "/other", 200, 300_000),
)


def test_a_manifest_has_the_logs_sizes_and_urls(client, stack):
    name = unique_name()
    client.put_network(name, {"layout": "caches", "sites": [{"id": "a", "cache_size": "1 MB"}]})
    client.put_demand(name, {"log": LOG})
    problem = {"network": name, "demand": name, "constraints": {"fill_budget": "0.6 MB"}}
    job = client.wait(client.submit_job(problem).id)
    client.activate_policy(name, job.policy_id)
    manifest = stack.client.get(f"/v1/networks/{name}/sites/a/manifest").json()
    assert manifest["files"] == {"file": ["/a b"], "size": [600_000], "url": ["/a%20b"]}


def test_a_schedule_keeps_the_units_of_its_budgets_file(client, tmp_path):
    name = unique_name()
    client.put_network(name, {"layout": "caches", "sites": [{"id": "a"}]})
    client.put_demand(name, {"log": LOG})
    (tmp_path / "budget.csv").write_text("site,budget_kb\n*,400\n")
    constraints = {"fill_budget": str(tmp_path / "budget.csv")}
    schedule = {"network": name, "demand": name, "cron": "0 3 1 1 *", "cache_size": "1 MB"}
    client.put_schedule(name, schedule | {"constraints": constraints})
    job = client.wait(client.run_schedule(name).id)
    assert client.get_placement(job.policy_id).file == ["/other"]


def test_a_forms_cache_size_is_a_number_or_a_size(stack):
    for text, expected in (("2", 2), ("1MB", "1MB")):
        parts = {
            "document": (None, json.dumps({"demand": {"log": LOG}})),
            "cache_size": (None, text),
        }
        job = stack.client.post("/v1/jobs", files=parts).raise_for_status().json()
        assert job["settings"]["cache_size"] == expected


def test_a_study_sweeps_sizes_with_units(client):
    study = {
        "demand": {"log": LOG, "learning": {"half_life_days": "never"}},
        "cache_sizes": ["0.1 MB", "1 MB"],
    }
    job = client.wait(client.submit_study(study).id)
    rows = client.get_study(job.id).rows
    assert [(row.cache_size, round(row.objective)) for row in rows] == [(1e5, 0), (1e6, 1)]
    assert all(row.cache_size_unit == "bytes" for row in rows)
