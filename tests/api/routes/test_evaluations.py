"""On two-cells.json a user earns 3 from their own cell's cache, 2 from the other's, and else 1."""

import json
from uuid import uuid4

import pytest

from tests.support.service import problem_in, quick_problem

ONLY_FILE_0 = {"preferences": [[1, 0, 0]], "locations": [[0, 1]]}


def evaluate(stack, **request):
    job = stack.client.post("/v1/evaluations", **request).raise_for_status().json()
    stack.wait_for_job(job["id"], "succeeded")
    return stack.client.get(f"/v1/evaluations/{job['id']}").raise_for_status().json()


@pytest.fixture(scope="module")
def policy(stack):
    pins = {"pinned": {"site": ["1", "2"], "file": ["0", "2"]}}
    job = stack.solve(quick_problem(objective={"fairness_weight": 0.5}, constraints=pins))
    return stack.client.get(f"/v1/policies/{job['policy_id']}").json()


def test_a_stored_policy_evaluates_to_its_own_figures_on_its_own_problem(stack, policy):
    found = evaluate(stack, json={"policy_id": policy["id"]})
    percentiles = "user_utility_percentiles", "placed_user_utility_percentiles"
    for key in ("objective", "min_user_utility", *percentiles):
        assert found[key] == pytest.approx(policy[key])
    assert found["placed"] | {"gap": policy["placed"]["gap"]} == pytest.approx(policy["placed"])
    assert found["objective"] != pytest.approx(found["network_utility"])
    assert found["warnings"] == []


def test_a_stored_policy_is_evaluated_on_another_demand_by_its_files_ids(stack, policy):
    demand = {"files": ["new", "0"], "preferences": [[1, 3]], "locations": [[0, 1]]}
    found = evaluate(stack, json={"policy_id": policy["id"], "demand": demand})
    assert found["objective"] == pytest.approx(0.25 * 1 + 0.75 * 2)
    assert [warning["code"] for warning in found["warnings"]] == ["unknown_files"]


def test_an_uploaded_table_is_evaluated(stack):
    files = {
        "document": json.dumps(quick_problem(demand=ONLY_FILE_0)),
        "probabilities": "site;file;probability\n2;0;0,5\n",
    }
    found = evaluate(stack, files=files)
    assert (found["objective"], found["placed"]) == (pytest.approx(0.5 * 3 + 0.5 * 1), None)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "either `policy_id` or `probabilities`"),
        ({"policy_id": str(uuid4())}, "policy_id: There is no policy"),
        ({"probabilities": "pyproject.toml"}, "no such upload"),
        (
            {"probabilities": {"site": ["1", "1"], "file": ["0", "1"], "probability": [1, 1]}},
            "its cache holds 1",
        ),
    ],
)
def test_a_policy_that_cannot_be_evaluated_is_refused(stack, changes, message):
    answer = stack.client.post("/v1/evaluations", json=quick_problem(**changes))
    assert message in problem_in(answer, 422)["detail"]


def test_a_network_of_other_sites_is_refused(stack, policy):
    sites = [{"id": "a", "x_m": 0, "y_m": 0}, {"id": "b", "x_m": 90, "y_m": 0}]
    document = {"network": {"layout": "sites", "sites": sites}, "demand": ONLY_FILE_0}
    answer = stack.client.post("/v1/evaluations", json=document | {"policy_id": policy["id"]})
    assert "none of the sites" in problem_in(answer, 422)["detail"]
