import pytest

import cellcache
from cellcache import InputError

REQUESTS = (
    [("north", "news")] * 3 + [("south", "sport")] * 3 + [("north", "film"), ("south", "film")]
)
LOG = {
    "time": [f"2026-05-01T10:0{minute}:00Z" for minute in range(8)],
    "user": [site for site, _ in REQUESTS],
    "site": [site for site, _ in REQUESTS],
    "file": [file for _, file in REQUESTS],
}
PLAIN_COUNTS = {"model": "by_place", "half_life_days": "never", "cell_shrinkage": 0}
PROBLEM = {
    "demand": {"log": LOG, "learning": PLAIN_COUNTS | {"user_shrinkage": 0}},
    "cache_size": 1,
}


@pytest.mark.parametrize(
    "network",
    [
        None,
        {"layout": "caches"},
        {"layout": "caches", "sites": ["south", {"id": "north"}]},
        {"layout": "caches", "sites": {"id": ["north", "south"]}},
    ],
)
def test_each_cache_serves_its_own_requests_and_the_metric_is_hit(network):
    problem = PROBLEM | ({"network": network} if network else {})
    policy = cellcache.solve(cellcache.load_problem(problem))
    assert (policy.contents("north"), policy.contents("south")) == (["news"], ["sport"])
    assert (policy.summary.metric, policy.summary.objective) == ("hit", pytest.approx(6 / 8))


def test_a_caches_own_size_and_other_settings_of_the_objective_apply():
    network = {"layout": "caches", "sites": ["north", {"id": "south", "cache_size": 2}]}
    problem = PROBLEM | {"network": network, "objective": {"fairness_weight": 1}}
    summary = cellcache.solve(cellcache.load_problem(problem)).summary
    assert (summary.metric, summary.objective) == ("hit", pytest.approx(3 / 4, abs=1e-3))


def test_a_replay_needs_no_network_either():
    report = cellcache.replay(cellcache.load_replay(PROBLEM, split="2026-05-01T10:06:00Z"))
    assert report.metric == "hit"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"objective": {"metric": "rate"}}, "objective.metric: `rate` needs a radio"),
        ({"demand": {"preferences": [[1]], "locations": [[1]]}}, "network: is missing"),
        ({"network": {"layout": "caches", "sites": ["a", "a"]}}, "list it once"),
    ],
)
def test_what_the_layout_cannot_do_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        cellcache.load_problem(PROBLEM | changes)
