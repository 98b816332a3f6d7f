"""Reading a problem with `reactive`."""

import pytest

from cellcache import InputError, load_problem
from cellcache.demand.learning import learn
from cellcache.demand.learning.back_test import back_test

LOG = {"time": [1.7e9 + hour * 3600 for hour in range(4)], "site": [*"aabb"], "file": [*"wxyz"]}


def problem(**changes):
    return load_problem({"demand": {"log": LOG}, "cache_size": 3, "reactive": {}} | changes)


def by_recency(loaded, site):
    row = loaded.reactive.recency[[loaded.network.site_ids.index(site)]]
    return [loaded.demand.file_ids[file] for file in row.indices[row.data.argsort()]]


def test_current_keeps_its_order_and_its_tiers():
    current = {
        "site": ["a", "a", "*", "a", "b", "b", "b"],
        "file": ["z", "w", "y", "z", "x", "w", "x"],
        "tier": [None, "Pinned", "reactive", "", "reactive", "reactive", "pinned"],
    }
    loaded = problem(constraints={"current": current})
    assert by_recency(loaded, "a") == ["z", "y"]
    assert by_recency(loaded, "b") == ["y", "w"]
    assert loaded.constraints.current.sum(axis=1).tolist() == [3, 3]


def test_an_unknown_tier_is_refused():
    current = {"site": ["a"], "file": ["x"], "tier": ["hot"]}
    with pytest.raises(InputError, match=r"`pinned` or `reactive`, not .hot"):
        problem(constraints={"current": current})


def test_the_defaults_are_the_hit_ratio_and_one_day():
    sites = [{"id": "a", "x_m": 0, "y_m": 0}, {"id": "b", "x_m": 500, "y_m": 0}]
    loaded = problem(network={"layout": "sites", "sites": sites})
    assert (loaded.objective.metric, loaded.reactive.horizon_days) == ("hit", 1)


def test_it_needs_a_log():
    demand = {"preferences": [[1]], "locations": [[1]]}
    with pytest.raises(InputError, match=r"reactive: needs `demand\.log`"):
        problem(network={"layout": "caches", "sites": [{"id": "a"}]}, demand=demand)


def test_it_needs_a_metric_that_counts_misses():
    sites = [{"id": "a", "x_m": 0, "y_m": 0}, {"id": "b", "x_m": 500, "y_m": 0}]
    with pytest.raises(InputError, match="can't be `rate` with `reactive`"):
        problem(network={"layout": "sites", "sites": sites}, objective={"metric": "rate"})


@pytest.mark.parametrize("fairness_weight", [0, 0.5])
def test_the_ordinary_forecast_is_back_tested_only_for_fairness(fairness_weight, monkeypatch):
    tested = []
    monkeypatch.setattr(learn, "back_test", lambda *of: tested.append(of) or back_test(*of))
    loaded = problem(objective={"fairness_weight": fairness_weight})
    assert len(tested) == bool(fairness_weight)
    assert (loaded.demand.learning is not None) == bool(fairness_weight)
