import pytest

from tests.support.nights import Operator, log_of, ok
from tests.support.service import problem_in

OWN_FIELDS = dict.fromkeys(("id", "version", "created_at"))


@pytest.fixture
def operator(stack):
    """Version 1 of its demand has no log, version 2 has one, and version 3 has two."""
    operator = Operator(stack)
    operator.put_log(log_of(3, ["f1"]))
    operator.add_log(log_of(2, ["f2"]), "wrong.csv")
    return operator


def audit_of(operator):
    found = operator.client.get("/v1/audit", params={"target": f"demands/{operator.name}"})
    return [(each["action"], each["details"]) for each in ok(found)["items"]]


def test_restoring_stores_one_equal_version_and_is_audited(operator):
    request = {"json": {"version": 2}, "headers": {"Idempotency-Key": operator.name}}
    first, again = (ok(operator.client.post(f"{operator.demand}/restore", **request)) for _ in "12")
    earlier = ok(operator.client.get(operator.demand, params={"version": 2}))
    assert (first["version"], again) == (4, first)
    assert first | OWN_FIELDS == earlier | OWN_FIELDS
    assert audit_of(operator) == [("demand.restore", {"version": 2})]


def test_removing_a_log_keeps_those_added_since_and_lets_it_be_sent_again(operator):
    lines = log_of(1, ["f3"])
    first, wrong, last = operator.add_log(lines)["logs"]
    assert wrong["name"] == "wrong.csv"
    path = f"{operator.demand}/logs/{wrong['id']}"
    stored = ok(operator.client.delete(path))
    assert stored["logs"] == [first, last]
    assert stored["learning"]["requests"] == first["requests"] + last["requests"]
    assert audit_of(operator) == [("demand.remove_log", {"log_id": wrong["id"]})]
    problem_in(operator.client.delete(path), 404)

    ok(operator.client.delete(f"{operator.demand}/logs/{last['id']}"))
    problem_in(operator.client.delete(f"{operator.demand}/logs/{first['id']}"), 422)
    assert operator.add_log(lines)["logs"] == [first, last]


def test_an_erased_or_unknown_version_is_not_restored(operator):
    operator.client.delete(operator.demand, params={"version": 2}).raise_for_status()
    for version, status in ((2, 410), (9, 404), (0, 422)):
        answer = operator.client.post(f"{operator.demand}/restore", json={"version": version})
        problem_in(answer, status)
    assert ok(operator.client.get(operator.demand))["version"] == 3
