import gzip
import json
from concurrent.futures import ThreadPoolExecutor
from uuid import uuid4

import pytest

from tests.support.service import problem_in, quick_problem, slow_problem, unique_name
from tests.support.waiting import WAIT_LIMIT_S, wait_for


def test_a_posted_problem_becomes_a_policy_that_records_what_made_it(stack):
    accepted = stack.client.post("/v1/jobs", json=quick_problem(solver={"seed": 7}))
    assert accepted.status_code == 202
    job = stack.client.get(accepted.headers["location"], params={"wait": WAIT_LIMIT_S}).json()
    assert (job["id"], job["status"], job["error"]) == (accepted.json()["id"], "succeeded", None)

    policy = stack.client.get(f"/v1/policies/{job['policy_id']}").json()
    assert policy["objective"] == pytest.approx(2.388)
    assert policy["settings"]["solver"]["seed"] == 7
    assert policy["settings"]["solver"]["time_limit_s"] == 600
    assert policy["version"] == stack.client.get("/healthz").json()["version"]
    assert [policy[key] for key in ("job_id", "network", "demand")] == [
        job[key] for key in ("id", "network", "demand")
    ]
    points = stack.client.get(f"/v1/jobs/{job['id']}/history").json()["points"]
    assert points[-1]["objective"] == policy["objective"]
    assert stack.client.post(f"/v1/jobs/{job['id']}/cancel").json() == job


def test_a_long_job_shows_progress_and_can_be_cancelled_without_harm_to_the_next(stack):
    running = stack.submit(slow_problem())
    with ThreadPoolExecutor(60) as threads:
        try:
            wait_for(lambda: stack.job(running)["progress"]["objective"], "a first step")
            early = stack.client.get(f"/v1/jobs/{running}", params={"wait": 0.3}).json()
            assert early["status"] == "running"
            # More long polls than the API has threads or connections.
            long_poll = f"/v1/jobs/{running}?wait={WAIT_LIMIT_S}"
            polls = [threads.submit(stack.client.get, long_poll) for _ in range(60)]
            wait_for(
                lambda: stack.job(running)["heartbeat_at"] > early["heartbeat_at"], "a heartbeat"
            )
            assert stack.client.get("/v1/jobs", params={"status": "running"}).json()["items"]
            assert not any(poll.done() for poll in polls)
        finally:
            asked = stack.client.post(f"/v1/jobs/{running}/cancel").json()
    assert asked["cancel_requested"]
    assert {poll.result().json()["status"] for poll in polls} == {"cancelled"}
    assert (stack.job(running)["policy_id"], stack.job(running)["attempts"]) == (None, 1)
    assert stack.solve(quick_problem())["attempts"] == 1


def test_one_idempotency_key_sent_many_times_at_once_makes_one_job(stack):
    headers = {"Idempotency-Key": unique_name()}
    # An earlier test's study may still be adding its points, which are jobs of another kind.
    count_solves = "SELECT count(*) FROM jobs WHERE kind = 'solve'"
    (before,) = stack.query(count_solves)[0]
    with ThreadPoolExecutor(12) as threads:
        ids = set(threads.map(lambda _: stack.submit(quick_problem(), headers=headers), range(12)))
    assert len(ids) == 1
    assert stack.query(count_solves) == [(before + 1,)]

    respelled = gzip.compress(json.dumps(quick_problem(), sort_keys=True, indent=3).encode())
    again = stack.client.post(
        "/v1/jobs", content=respelled, headers=headers | {"Content-Encoding": "gzip"}
    )
    assert {again.json()["id"]} == ids
    other = stack.client.post("/v1/jobs", json=quick_problem(cache_size=2), headers=headers)
    assert problem_in(other, 422)["place"] == "Idempotency-Key"


def test_a_refused_request_uses_up_no_key_and_stores_nothing(stack):
    headers = {"Idempotency-Key": unique_name()}
    before = stack.query("SELECT count(*) FROM demand_versions")
    unknown_site = {"pinned": {"site": ["nowhere"], "file": ["0"]}}
    refused = stack.client.post(
        "/v1/jobs", json=quick_problem(constraints=unknown_site), headers=headers
    )
    assert "nowhere" in problem_in(refused, 422)["detail"]
    assert stack.query("SELECT count(*) FROM demand_versions") == before
    stack.submit(quick_problem(), headers=headers)


def test_lists_page_through_what_the_filters_leave(stack):
    name = unique_name()
    stack.client.put(f"/v1/networks/{name}", json=quick_problem()["network"]).raise_for_status()
    methods = ["auto", "local_popularity", "auto"]
    made = [stack.solve(quick_problem(network=name, solver={"method": each})) for each in methods]

    def listed(path, **filters):
        return stack.client.get(path, params={"network": name, **filters}).json()

    first = listed("/v1/jobs", limit=2)
    stack.solve(quick_problem(network=name, solver={"method": "global_popularity"}))
    second = listed("/v1/jobs", limit=2, cursor=first["next_cursor"])
    assert first["items"] + second["items"] == made[::-1]
    assert second["next_cursor"] is None
    assert listed("/v1/jobs", status="failed")["items"] == []
    assert len(listed("/v1/jobs", created_after=made[1]["created_at"])["items"]) == 2
    policies = listed("/v1/policies", method="auto")["items"]
    assert [policy["job_id"] for policy in policies] == [made[2]["id"], made[0]["id"]]


def test_a_job_of_a_kind_that_the_worker_lacks_fails_visibly(stack):
    job_id = uuid4()
    stack.query(
        "INSERT INTO jobs (id, kind, settings, warnings, time_limit_s) "
        "VALUES (%s, 'future', '{}', '[]', 1)",
        job_id,
    )
    assert "'future'" in stack.wait_for_job(job_id, "failed")["error"]["message"]


def test_a_log_without_a_network_is_solved_for_hits_at_its_own_sites(stack):
    log = {
        "time": ["2026-05-01", "2026-05-02"],
        "user": ["u", "v"],
        "site": ["b", "a"],
        "file": ["x", "y"],
    }
    job = stack.solve({"demand": {"log": log}, "cache_size": 2})
    policy = f"/v1/policies/{job['policy_id']}"
    network = stack.client.get(f"{policy}/network").json()
    assert (network["layout"], [site["id"] for site in network["masts"]]) == ("caches", ["a", "b"])
    assert (
        job["settings"]["objective"]["metric"] == stack.client.get(policy).json()["metric"] == "hit"
    )
