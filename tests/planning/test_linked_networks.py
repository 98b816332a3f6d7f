"""Plans, two-tier plans and replays on networks with inter-site links."""

import pytest

from cellcache import load_problem, load_replay, replay, solve
from tests.support.documents import codes
from tests.support.logs import day, inline
from tests.support.networks import sites_document
from tests.support.workloads import workload

LOG = workload("steady", requests=4_000, sites=2, days=10)
PAIR = {"site": ["s0"], "peer": ["s1"]}
STAR = {"site": ["s0", "s1"], "peer": ["hub", "hub"]}
SITES = sites_document([(0, 0), (100, 0)], channel_plan="shared")
CACHES = {"layout": "caches"}
QUICK = {"half_life_days": "never", "model": "by_place", "cell_shrinkage": 1, "user_shrinkage": 1}
UNLINKED_AND_LINKED = [
    (SITES | {"cooperation": "none"}, SITES | {"cooperation": "link"}),
    (CACHES, CACHES | {"links": PAIR}),
    (CACHES, CACHES | {"links": STAR}),
]


def document(network, **keys):
    demand = {"log": inline(LOG), "learning": {} if "reactive" in keys else QUICK}
    objective = {"metric": "hit"}
    return {"network": network, "demand": demand, "cache_size": 20, "objective": objective} | keys


def planned_files(policy):
    tables = policy.to_document()
    return tables["placement"]["file"] + tables["prefill"]["file"]


def test_a_hub_holds_what_its_sites_share():
    network = CACHES | {"sites": ["s0", "s1", "hub"], "links": STAR}
    demand = {"preferences": [[6, 4, 0], [6, 0, 4]], "locations": [[1, 0, 0], [0, 1, 0]]}
    policy = solve(load_problem({"network": network, "demand": demand, "cache_size": 1}))
    assert [policy.contents(site) for site in ("hub", "s0", "s1")] == [["0"], ["1"], ["2"]]
    assert policy.summary.objective == pytest.approx(1)


def test_a_hub_without_requests_is_a_warning_only_if_it_may_be_a_mistyped_id():
    assert not load_problem(document(CACHES | {"links": STAR})).warnings
    mistyped = load_problem(document(CACHES | {"links": {"site": ["s0"], "peer": ["S1"]}}))
    assert codes(mistyped) == ["hubs_with_one_link"]


@pytest.mark.parametrize("pinned_share", [0, 0.5])
@pytest.mark.parametrize(("unlinked", "linked"), UNLINKED_AND_LINKED)
def test_a_two_tier_plan_spreads_more_files_over_linked_caches(unlinked, linked, pinned_share):
    alone, together = (
        solve(load_problem(document(network, reactive={"pinned_share": pinned_share})))
        for network in (unlinked, linked)
    )
    assert len(set(planned_files(together))) > len(set(planned_files(alone))) + 4
    tests = [policy.summary.reactive.back_test for policy in (alone, together)]
    assert tests[1].hit_ratio > tests[0].hit_ratio + 0.03


@pytest.mark.parametrize(("unlinked", "linked"), UNLINKED_AND_LINKED)
@pytest.mark.parametrize("keys", [{}, {"reactive": {"pinned_share": 0.5}}], ids=str)
def test_a_replay_serves_requests_over_the_links(unlinked, linked, keys):
    settings = keys | {"split": day(8).isoformat(), "plan_curve": False}
    alone, together = (replay(load_replay(document(of, **settings))) for of in (unlinked, linked))
    assert together.outcomes.policy.hit_ratio > alone.outcomes.policy.hit_ratio + 0.03
    assert ("reactive_hubs_stay_empty" in codes(together)) == (linked.get("links") == STAR)
