import csv
import io
import json
from contextlib import closing

import pytest

from cellcache.service.jobs.broker import JOB_QUEUE, Broker, open_redis
from tests.support.service import case, problem_in, quick_problem, slow_problem, unique_name
from tests.support.waiting import wait_for


def submit(stack, document, **options):
    response = stack.client.post("/v1/studies", json=document, **options)
    assert response.status_code == 202, response.text
    return response.json()["id"]


def rows_of(stack, job_id):
    return stack.client.get(f"/v1/studies/{job_id}").raise_for_status().json()["rows"]


def wait_for_rows(stack, job_id, *statuses):
    def arrived():
        rows = rows_of(stack, job_id)
        return tuple(row["status"] for row in rows) == statuses and rows

    return wait_for(arrived, f"the points to be {statuses}")


@pytest.fixture(scope="module")
def compared(stack):
    study = case("two-cells", methods=["auto", "local_popularity"], fairness_weights=[0, 1])
    return stack.wait_for_job(submit(stack, study), "succeeded")


def test_a_study_gives_the_papers_figures_in_one_table(stack, compared):
    rows = rows_of(stack, compared["id"])
    assert [(row["method"], row["fairness_weight"]) for row in rows] == [
        ("auto", 0),
        ("auto", 1),
        ("local_popularity", 0),
        ("local_popularity", 1),
    ]
    assert [row["objective"] for row in rows] == pytest.approx([2.388, 2.29412, 2.388, 2.22], 2e-3)
    for row in rows:
        policy = stack.client.get(f"/v1/policies/{row['policy_id']}").json()
        assert (policy["job_id"], policy["objective"]) == (row["job_id"], row["objective"])
        assert policy["settings"]["objective"]["fairness_weight"] == row["fairness_weight"]


def test_the_table_as_csv_has_the_same_cells(stack, compared):
    answer = stack.client.get(f"/v1/studies/{compared['id']}", headers={"Accept": "text/csv"})
    expected = [
        {key: "" if value is None else value for key, value in row.items()}
        for row in rows_of(stack, compared["id"])
    ]
    for line, row in zip(csv.DictReader(io.StringIO(answer.text)), expected, strict=True):
        assert {key: type(row[key])(cell) for key, cell in line.items()} == row


def test_every_point_keeps_the_uploaded_constraints_and_can_be_activated(stack):
    name, problem = unique_name(), quick_problem(constraints={"out_of_service": ["2"]})
    stack.client.put(f"/v1/networks/{name}", json=problem["network"]).raise_for_status()
    files = {"document": json.dumps(problem | {"network": name}), "pinned": "site,file\n1,2\n"}
    answer = stack.client.post("/v1/studies", files=files, data={"cache_sizes": "[1, 2]"})
    stack.wait_for_job(answer.raise_for_status().json()["id"], "succeeded")
    held = []
    for row in rows_of(stack, answer.json()["id"]):
        order = {"policy_id": row["policy_id"]}
        stack.client.put(f"/v1/networks/{name}/active", json=order).raise_for_status()
        one, two = (stack.client.get(f"/v1/networks/{name}/sites/{n}/manifest") for n in "12")
        held.append(set(one.json()["files"]["file"]))
        assert not two.json()["in_service"]
    assert held == [{"2"}, {"0", "2"}]


def test_a_study_with_one_impossible_point_is_refused_whole(stack):
    pins = {"pinned": {"site": ["1", "1"], "file": ["0", "1"]}}
    answer = stack.client.post(
        "/v1/studies", json=quick_problem(constraints=pins, cache_sizes=[3, 1])
    )
    assert "pinned" in problem_in(answer, 422)["detail"]


def test_a_repeated_request_makes_one_study(stack):
    study, headers = quick_problem(cache_sizes=[1]), {"Idempotency-Key": unique_name()}
    assert submit(stack, study, headers=headers) == submit(stack, study, headers=headers)


def test_another_kind_of_job_has_no_table(stack, compared):
    point_id = rows_of(stack, compared["id"])[0]["job_id"]
    assert "is no study" in problem_in(stack.client.get(f"/v1/studies/{point_id}"), 404)["detail"]


def test_cancelling_a_study_stops_its_open_points_and_keeps_what_is_done(stack):
    job_id = submit(stack, slow_problem() | {"methods": ["local_popularity", "algorithm1"]})
    wait_for_rows(stack, job_id, "succeeded", "running")
    job = stack.job(job_id)
    assert (job["status"], job["progress"]["fraction"]) == ("running", 0.5)
    assert stack.client.post(f"/v1/jobs/{job_id}/cancel").json()["status"] == "cancelled"
    done, stopped = wait_for_rows(stack, job_id, "succeeded", "cancelled")
    assert done["objective"] > 0
    assert stopped["objective"] is None


def test_a_study_with_a_cancelled_point_ends_as_cancelled(stack):
    job_id = submit(stack, slow_problem() | {"methods": ["local_popularity", "algorithm1"]})
    _, slow = wait_for_rows(stack, job_id, "succeeded", "running")
    stack.client.post(f"/v1/jobs/{slow['job_id']}/cancel")
    assert stack.wait_for_job(job_id)["status"] == "cancelled"


def test_another_job_runs_before_the_queued_points(stack):
    study_id = submit(stack, slow_problem() | {"cache_sizes": [9, 10]})
    first, _ = wait_for_rows(stack, study_id, "running", "queued")
    job_id = stack.submit(quick_problem())
    with closing(Broker(stack.settings)) as broker, open_redis(stack.settings) as redis:
        # Points have a queue of their own, so a message in JOB_QUEUE is the other job's.
        wait_for(lambda: broker.message_count() > redis.llen(JOB_QUEUE) > 0, "both messages")
    stack.client.post(f"/v1/jobs/{first['job_id']}/cancel")
    wait_for_rows(stack, study_id, "cancelled", "running")
    status = stack.job(job_id)["status"]
    stack.client.post(f"/v1/jobs/{study_id}/cancel")
    assert status == "succeeded"


def test_a_point_that_finds_its_demand_erased_fails_the_study(stack):
    name, problem = unique_name(), slow_problem()
    stack.client.put(f"/v1/demands/{name}", json=problem["demand"]).raise_for_status()
    job_id = submit(stack, problem | {"demand": name, "cache_sizes": [10, 11]})
    first, second = wait_for_rows(stack, job_id, "running", "queued")
    stack.client.delete(f"/v1/demands/{name}").raise_for_status()
    stack.client.post(f"/v1/jobs/{first['job_id']}/cancel")
    job = stack.wait_for_job(job_id, "failed")
    assert "of 2 points failed" in job["error"]["message"]
    assert stack.job(second["job_id"])["error"]["code"] == "erased"
