from concurrent.futures import ThreadPoolExecutor
from hashlib import sha256
from uuid import uuid4

import pytest

from tests.support.nights import SITE_ROWS, Operator, network_document, ok
from tests.support.service import problem_in, quick_problem


@pytest.fixture
def operator(stack):
    return Operator(stack)


def test_rollbacks_go_back_one_by_one_and_the_history_has_them_all(operator):
    assert (
        "no active policy"
        in problem_in(operator.client.get(f"{operator.network}/active"), 404)["detail"]
    )
    problem_in(operator.roll_back(), 409)
    first, second, third = (operator.policy_holding(file) for file in ("f1", "f2", "f3"))
    for policy_id in (first, second, third, third):
        ok(operator.activate(policy_id))
    assert operator.get("active")["rollback_policy_id"] == second
    assert [ok(operator.roll_back())["policy_id"] for _ in range(2)] == [second, first]
    problem_in(operator.roll_back(), 409)
    assert operator.site("west").manifest() == ["f1"]

    history = operator.get("activations")["items"]
    assert [
        (item["action"], item["replaced_policy_id"], item["policy_id"]) for item in history
    ] == [
        ("rollback", second, first),
        ("rollback", third, second),
        ("activate", second, third),
        ("activate", first, second),
        ("activate", None, first),
    ]
    audit = ok(operator.client.get("/v1/audit", params={"target": f"networks/{operator.name}"}))
    changes = [item for item in audit["items"] if item["action"].startswith("policy.")]
    assert [(item["action"], item["actor"]) for item in changes] == [
        (f"policy.{item['action']}", item["actor"]) for item in history
    ]


def test_of_activations_on_one_condition_exactly_one_wins(operator):
    policies = [operator.policy_holding(f"f{number}") for number in range(4)]
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda each: operator.activate(each, if_active="none"), policies))
    statuses = [answer.status_code for answer in answers]
    assert sorted(statuses) == [200, 409, 409, 409]
    winner = statuses.index(200)
    assert [site.manifest() for site in operator.sites()] == [[f"f{winner}"]] * 3
    ok(operator.activate(policies[winner - 1], if_active=policies[winner]))
    problem_in(operator.roll_back(json={"if_active": policies[winner]}), 409)


def test_a_rollback_sent_twice_with_one_key_goes_back_once(operator):
    policies = [operator.policy_holding(file) for file in ("f1", "f2", "f3")]
    for policy_id in policies:
        ok(operator.activate(policy_id))
    key = {"Idempotency-Key": str(uuid4())}
    assert [ok(operator.roll_back(headers=key))["policy_id"] for _ in range(2)] == [policies[1]] * 2


def test_only_a_policy_for_this_networks_sites_can_be_activated(stack, operator):
    other = Operator(stack)
    foreign = other.solve(), stack.solve(quick_problem())["policy_id"], str(uuid4())
    for policy_id in foreign:
        assert problem_in(operator.activate(policy_id), 422)["place"] == "policy_id"
    inline = operator.solve(network=network_document())
    ok(operator.activate(inline))
    problem_in(other.activate(inline), 422)


def test_a_studys_policy_can_be_activated_with_its_sites_out_of_service(stack, operator):
    study = operator.problem(cache_sizes=[3], constraints={"out_of_service": ["sector/cdni"]})
    job = ok(stack.client.post("/v1/studies", json=study))
    stack.wait_for_job(job["id"], "succeeded")
    (row,) = ok(stack.client.get(f"/v1/studies/{job['id']}"))["rows"]
    ok(operator.activate(row["policy_id"]))
    assert operator.states() == ["unreported", "unreported", "out_of_service"]


def test_sites_are_followed_by_any_id_when_the_network_changes(operator):
    first = operator.policy_holding("f1")
    ok(operator.activate(first))
    operator.site("Zürich?#%").report(["f1", "f4"])
    rows = [("new", 90, 50), ("renamed", 30, 50), *SITE_ROWS]
    ok(operator.client.put(operator.network, json=network_document(rows)))
    assert "newest version" in problem_in(operator.site("new").ask("manifest"), 404)["detail"]

    ok(operator.put_schedule(cache_size=0))
    assert "lacks 1 site" in operator.run()["result"]["reason"]
    assert operator.site("renamed").changes() == (["f1", "f4"], [])
    assert operator.site("renamed").changes(since=first) == (["f1"], [])
    assert operator.site("new").changes() == ([], [])


def test_a_comparison_keeps_the_fingerprint_that_the_release_gave_it(stack, operator):
    policy_id = operator.policy_holding("f0")
    released = (
        f'POST /v1/comparisons {{"before":"{policy_id}","after":"{policy_id}","demand":null,'
        '"objective":{"metric":"hit","sinr_threshold_db":-5.0,"rate_threshold_mbps":null,'
        '"fairness_weight":0.0,"fairness_tail":0.0}}'
    )
    body = {"before": policy_id, "after": policy_id, "objective": {"metric": "hit"}}
    ok(stack.client.post("/v1/comparisons", json=body, headers={"Idempotency-Key": policy_id}))
    stored = stack.query("SELECT fingerprint FROM idempotency_keys WHERE key = %s", policy_id)
    assert stored == [(sha256(released.encode()).hexdigest(),)]


def test_a_comparison_evaluates_both_policies_on_one_demand(stack, operator):
    def compare(**request):
        job = ok(stack.client.post("/v1/comparisons", json=request))
        stack.wait_for_job(job["id"], "succeeded")
        return ok(stack.client.get(f"/v1/comparisons/{job['id']}"))

    def objective(policy_id):
        return pytest.approx(ok(stack.client.get(f"/v1/policies/{policy_id}"))["objective"])

    old = operator.policy_holding("f0", "f1")
    operator.put_demand(drift=4)
    new, old_on_new = operator.policy_holding("f1", "f2", "f4"), operator.policy_holding("f0", "f1")
    result = compare(before=old, after=new)
    assert (
        result["before"]["placed"]["objective"] == objective(old_on_new) != objective(old).expected
    )
    assert result["after"]["objective"] == objective(new)
    assert 1 + result["gain"] == pytest.approx(
        objective(new).expected / objective(old_on_new).expected
    )
    moves = ok(stack.client.get(f"/v1/policies/{new}/moves", params={"since": old}))
    assert result["moves"] == moves
    assert [moves[key] for key in ("fetch_count", "fetch_size", "evict_size")] == [6, 15, 3]
    earlier = compare(before=old, after=new, demand=f"{operator.name}@1")
    assert earlier["before"]["objective"] == objective(old)

    stack.client.delete(f"/v1/demands/{operator.name}").raise_for_status()
    for place, before in (("demand", old), ("before", str(uuid4()))):
        refusal = stack.client.post("/v1/comparisons", json={"before": before, "after": new})
        assert problem_in(refusal, 422)["place"] == place
