import csv
import json
import re

import pytest

from tests.support.access import operations_of
from tests.support.manual import ROOT, run_page


@pytest.fixture
def run(stack, tmp_path):
    return lambda page: run_page(page, stack, tmp_path)


def read(stack, path):
    return stack.client.get(f"/v1/{path}").raise_for_status().json()


def test_the_readmes_examples_run(run):
    shown = re.search(r"^LRU .*", (ROOT / "README.md").read_text(), re.MULTILINE)
    assert shown[0].split() in [line.split() for line in run("README.md").splitlines()]


def test_the_tutorial_ends_in_a_nightly_refresh(run, stack):
    printed = run("docs/tutorial.md")
    assert "Hindsight" in printed
    last_run = read(stack, "schedules/harbour")["last_run"]
    assert (last_run["status"], last_run["result"]["reported_site_count"]) == ("succeeded", 1)
    assert read(stack, f"jobs/{last_run['job_id']}")["demand"]["version"] == 2


def test_a_controllers_calls_fill_a_site(run, stack, tmp_path):
    run("docs/http.md")
    with (tmp_path / "placement.csv").open() as file:
        placed = {row["file"] for row in csv.DictReader(file) if row["site"] == "0101"}
    assert set(read(stack, "networks/north/sites/0101/contents")["files"]) == placed != set()
    shown = re.search(r"```json\n(.*?)```", (ROOT / "docs/http.md").read_text(), re.DOTALL)
    answered = json.loads((tmp_path / "error.json").read_text())
    assert json.loads(shown[1])["detail"] == answered["detail"]


def test_the_clients_examples_fill_a_site(run, stack):
    printed = run("docs/client.md")
    assert read(stack, "networks/south/active")["policy_id"] in printed
    assert read(stack, "networks/south/rollout")["counts"]["done"] == 1


def test_the_study_shows_what_fairness_costs(run, stack):
    run("docs/studies.md")
    (job,) = read(stack, "jobs?kind=study&network=trial")["items"]
    for_mean, for_worst, *_ = read(stack, f"studies/{job['id']}")["rows"]
    assert for_mean["network_utility"] > for_worst["network_utility"]
    assert for_mean["min_user_utility"] < for_worst["min_user_utility"]


def test_the_table_of_routes_has_each_route_and_its_key(stack):
    """A new route needs a row in docs/http.md."""
    page = (ROOT / "docs/http.md").read_text()
    listed = dict(re.findall(r"^\| `([A-Z]+ /\S*)` \| (\w+) \|", page, re.MULTILINE))
    operations = operations_of(stack.client.get("/openapi.json").json()).values()
    served = {f"{each.method} {each.path}": least_key(each.scopes) for each in operations}
    assert listed == served


def least_key(scopes):
    spellings = {"site": "site", "read-only": "read", "full": "full"}
    return next((word for scope, word in spellings.items() if scope in scopes), "none")
