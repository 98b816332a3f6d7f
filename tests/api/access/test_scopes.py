"""Every route of the schema against every kind of key, so that a new route can't slip through."""

import json

import pytest
from fastapi import APIRouter

from cellcache_api.access.gate import behind_gate, for_site
from cellcache_api.http import examples
from tests.support.access import FULL_KEY, SUBSCRIBER, bearer, make_keys
from tests.support.nights import MASTS, Operator
from tests.support.service import problem_in

OPEN = {"get_health", "get_readiness"}
FOR_SITES = {"get_manifest", "get_site_changes", "get_cdni_command"}
FOR_SITES |= {"get_contents", "report_contents"}


@pytest.fixture(scope="module")
def operator(keyed):
    return Operator(keyed)


@pytest.fixture(scope="module")
def keys(tour, operator):
    wanted = {
        "full": ("full",),
        "read-only": ("read-only",),
        "site": ("site", tour.name, examples.SITE),
        "other site": ("site", tour.name, "station"),
        "other network": ("site", operator.name, examples.SITE),
        "sector": ("site", operator.name, "sector/cdni"),
    }
    return dict(zip(wanted, make_keys(tour.stack.settings, *wanted.values()), strict=True))


def let_in(tour, headers, refusal):
    """The operations that answer with anything but `refusal`."""
    answers = {each: tour.call(each, headers) for each in tour.operations}
    assert all(answer.is_success or answer.status_code == refusal for answer in answers.values()), {
        each: answer.text for each, answer in answers.items() if answer.status_code > 403
    }
    return {each for each, answer in answers.items() if answer.is_success}


def documented_for(tour, scope):
    return {each for each, operation in tour.operations.items() if scope in operation.scopes}


def reads(tour):
    return [each for each, operation in tour.operations.items() if operation.method == "GET"]


def test_without_a_valid_key_only_health_answers(tour, keys):
    forged = keys["full"][:-1] + ("1" if keys["full"].endswith("0") else "0")
    for headers in ({}, bearer(forged), {"Authorization": f"Basic {FULL_KEY}"}):
        assert let_in(tour, headers, 401) == OPEN
    assert documented_for(tour, "full") == tour.operations.keys() - OPEN


def test_a_sites_key_reaches_its_own_routes_alone(tour, keys):
    assert let_in(tour, bearer(keys["site"]), 403) == OPEN | FOR_SITES
    assert documented_for(tour, "site") == FOR_SITES
    assert let_in(tour, bearer(keys["other site"]), 403) == OPEN
    assert let_in(tour, bearer(keys["other network"]), 403) == OPEN


def test_a_sites_key_serves_under_any_id_of_its_mast(operator, keys):
    operator.activate(operator.solve())
    statuses = [
        operator.site(site).ask("manifest", bearer(keys["sector"])).status_code
        for site in (*MASTS, "sector/cdni", "nowhere", "\0")
    ]
    assert statuses == [403, 403, 200, 200, 403, 403]


def test_a_read_only_key_reads_all_but_the_users_and_changes_nothing(tour, keys):
    allowed = let_in(tour, bearer(keys["read-only"]), 403)
    assert allowed == set(reads(tour)) - {"get_user_utility"}
    assert allowed == documented_for(tour, "read-only") | OPEN


def test_a_stored_full_key_reads_and_writes(tour, keys):
    for operation_id in ("get_user_utility", "change_schedule"):
        assert tour.call(operation_id, bearer(keys["full"])).is_success


def test_the_key_is_checked_before_the_body(tour, keys):
    path = f"/v1/networks/{tour.name}/active"
    for key, status in (("unknown", 401), (keys["read-only"], 403)):
        problem_in(tour.stack.client.put(path, content=b"{" * 99_000, headers=bearer(key)), status)


def test_a_route_for_sites_must_name_its_site():
    router = APIRouter()
    router.get("/v1/networks/{name}/everything")(for_site(lambda name: None))
    with pytest.raises(TypeError, match="a name and a site"):
        behind_gate(router.routes[0])


def test_no_answer_tells_a_read_only_key_of_a_subscriber(tour, keys):
    def telling(key):
        return {each for each in reads(tour) if SUBSCRIBER in tour.call(each, bearer(key)).text}

    assert telling(keys["full"]) == {"get_user_utility"}
    assert not telling(keys["read-only"])

    error = json.dumps({"code": "invalid_input", "message": f"user {SUBSCRIBER}001 is amiss"})
    tour.stack.query(
        "UPDATE jobs SET state = 'failed', error = %s"
        " WHERE id = ANY(%s::uuid[]) OR parent_id = ANY(%s::uuid[])",
        *(error, list(tour.jobs.values()), list(tour.jobs.values())),
    )
    assert telling(keys["full"]) >= {"get_job", "list_jobs", "get_schedule", "get_overview"}
    assert not telling(keys["read-only"])
    assert (
        tour.call("get_job", bearer(keys["read-only"])).json()["error"]["code"] == "invalid_input"
    )

    tour.call("erase_demand").raise_for_status()
    tour.call("erase_job_demand").raise_for_status()
    assert not telling(keys["full"])


def test_logs_and_metrics_hold_no_secret_and_no_subscriber(tour, keys):
    client, user = tour.stack.client, f"{SUBSCRIBER}009"
    twice = {"user": [user, user], "bandwidth_mhz": [1, 2]}
    demand = {"users": [user], "preferences": [[1]], "locations": [[1]], "bandwidth_mhz": twice}
    assert user in problem_in(client.put("/v1/demands/refused", json=demand), 422)["detail"]
    client.get(f"/v1/jobs/{user}", params={"key": keys["full"]})
    client.get(f"/{keys['full']}")
    client.get("/v1/jobs", headers=bearer(keys["site"] + "mistyped"))

    logs = [tour.stack.log_text(part) for part in ("api", "worker", "dispatcher")]
    text = "".join([*logs, client.get("/metrics").text, client.get("/v1/audit").text])
    assert "/v1/demands/{name}" in text
    secrets = [key.rpartition("_")[2] for key in keys.values()]
    assert [each for each in (SUBSCRIBER, FULL_KEY, *secrets) if each in text] == []
