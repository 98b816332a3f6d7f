import json
from datetime import datetime
from uuid import uuid4

import pytest

from tests.support.nights import Operator, ok, table_of
from tests.support.service import problem_in, slow_problem


@pytest.fixture
def operator(stack):
    return Operator(stack)


def test_a_schedule_is_created_changed_paused_and_deleted(operator):
    client, path = operator.client, operator.schedule
    created = operator.put_schedule(time_zone="Asia/Kolkata", solver={"gap": 0.01})
    assert (created.status_code, created.headers["Location"]) == (201, path)
    slots = created.json()["next_runs"]
    assert [slot[4:] for slot in slots] == ["-02-29T02:30:00+05:30"] * 5
    assert slots == sorted(set(slots))

    assert ok(client.post(f"{path}/pause"))["next_runs"] == []
    changed = operator.change_schedule(cron="0 4 * * SUN", solver={"seed": 5}, time_zone=None)
    assert (changed["paused"], changed["time_zone"], changed["activate"]) == (True, "UTC", True)
    assert [changed["settings"]["solver"][key] for key in ("gap", "seed")] == [0.01, 5]
    replaced = client.put(path, json=ok(client.get(f"{path}/document")))
    assert replaced.status_code == 200
    assert replaced.json() | {"updated_at": None} == changed | {"updated_at": None}
    assert operator.run()["trigger"] == "manual"

    resumed = ok(client.post(f"{path}/resume"))
    assert {datetime.fromisoformat(slot).strftime("%w %H") for slot in resumed["next_runs"]} == {
        "0 04"
    }
    assert ok(client.get("/v1/schedules", params={"network": operator.name}))["items"] == [resumed]
    assert client.delete(path).status_code == 204
    problem_in(client.get(path), 404)
    problem_in(client.patch(path, json={}), 404)
    assert operator.active_id() == resumed["last_run"]["policy_id"]


def test_a_schedule_that_could_not_run_is_refused_and_the_key_is_named(operator):
    pin = table_of({"west": ["f2"]})
    for place, keys in [
        ("cron", {"cron": "nightly"}),
        ("time_zone", {"time_zone": "../etc/passwd"}),
        ("network", {"network": "nowhere"}),
        ("demand", {"demand": f"{operator.name}@1"}),
        ("cache_size", {"cache_size": None}),
        ("constraints", {"constraints": {"pinned": pin, "banned": pin}}),
        ("constraints.current", {"constraints": {"current": pin}}),
        ("constraints.pinned", {"constraints": {"pinned": pin, "fill_budget": 1}}),
        ("pins.csv", {"constraints": {"pinned": "pins.csv"}}),
    ]:
        assert problem_in(operator.put_schedule(**keys), 422)["place"].startswith(place)
    operator.site("west").report(["f2"])
    ok(operator.put_schedule(constraints={"pinned": pin, "fill_budget": 1}))


def test_tables_may_come_as_files(operator):
    document = operator.problem(cron="@yearly", activate=True)
    files = {
        "pinned": ("pins.csv", "Site;File\n*;f11\n"),
        "fill_budget": ("budgets.csv", "site,budget\nwest,3\n"),
    }
    ok(operator.client.put(operator.schedule, data={"document": json.dumps(document)}, files=files))
    ok(operator.client.patch(operator.schedule, files={"pinned": ("p.csv", "site,file\n*,f8\n")}))
    operator.run()
    assert operator.site("west").manifest() == ["f8"]


def test_run_now_never_overlaps_and_deleting_the_schedule_cancels_its_job(stack, operator):
    slow = slow_problem()
    for key in ("network", "demand"):
        ok(stack.client.put(f"/v1/{key}s/{operator.name}", json=slow.pop(key)))
    ok(operator.put_schedule(**slow))
    key = {"Idempotency-Key": str(uuid4())}
    job, again = (ok(stack.client.post(f"{operator.schedule}/run", headers=key)) for _ in range(2))
    assert job["id"] == again["id"]
    assert job["id"] in problem_in(stack.client.post(f"{operator.schedule}/run"), 409)["detail"]
    stack.client.delete(operator.schedule).raise_for_status()
    stack.wait_for_job(job["id"], "cancelled")
