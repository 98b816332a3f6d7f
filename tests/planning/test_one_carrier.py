"""The second valuation of a network that states neither its channels nor its cooperation."""

import numpy as np
import pytest

from cellcache import evaluate, load_problem, solve
from tests.support.documents import codes
from tests.support.networks import scattered, sites_document

ALONE = {"cooperation": "none", "channel_plan": "shared"}


def town(site_count=6, *, network=(), **keys):
    """Each user stays in one cell, and all have similar tastes."""
    random = np.random.default_rng(1)
    demand = {
        "preferences": (random.uniform(1, 1.5, (site_count, 12)) / np.arange(1, 13)).tolist(),
        "locations": np.eye(site_count).tolist(),
        "activity": random.lognormal(size=site_count).tolist(),
    }
    sites = sites_document(scattered(site_count), **dict(network))
    return {"network": sites, "demand": demand, "cache_size": 2} | keys


def truth(document, policy):
    """The figures of the contents and of local popularity, where the network says it is alone."""
    stated = document | {"solver": {"method": "local_popularity"}}
    problem = load_problem(stated | {"network": document["network"] | ALONE})
    return evaluate(problem, policy.placement.sign()), solve(
        problem
    ).summary.baselines.local_popularity


@pytest.mark.parametrize(
    "objective",
    [{"metric": "rate", "fairness_weight": 0.1}, {"metric": "success"}, {"metric": "hit"}],
    ids=str,
)
def test_the_check_equals_an_evaluation_on_the_stated_network_and_warns_of_the_loss(objective):
    document = town(objective=objective)
    document["network"]["sites"][0]["backhaul_mbps"] = 4
    document["demand"]["bandwidth_mhz"] = [5, 10] * 3
    policy = solve(load_problem(document))
    check, (placed, popular) = policy.summary.one_carrier, truth(document, policy)
    assert check.placed.model_dump() == pytest.approx(placed.model_dump())
    assert check.local_popularity.model_dump() == pytest.approx(popular.model_dump())
    assert check.sampled_cells is None
    warning = policy.summary.warnings[-1]
    assert warning.code == "loss_on_one_carrier"
    assert f"{1 - placed.objective / popular.objective:.1%} worse" in warning.message


def test_contents_that_rely_on_no_neighbour_are_checked_without_a_warning():
    summary = solve(load_problem(town(network={"neighbors": 1}))).summary
    assert summary.one_carrier.placed == summary.one_carrier.local_popularity
    assert "loss_on_one_carrier" not in codes(summary)


@pytest.mark.parametrize(
    "network",
    [
        {"cooperation": "radio"},
        {"channel_plan": "derived"},
        {"channels": ["a"]},
        {"links": {"site": ["s0"], "peer": ["s1"]}},
    ],
    ids=str,
)
def test_a_network_that_states_its_model_is_not_checked(network):
    problem = load_problem(town(network=network, objective={"metric": "hit"}))
    assert solve(problem).summary.one_carrier is None


def test_a_large_networks_radio_is_estimated_from_a_sample(monkeypatch):
    monkeypatch.setattr("cellcache.planning.one_carrier._MAX_SITES_IN_FULL", 50)
    monkeypatch.setattr("cellcache.planning.one_carrier._SAMPLE_SIZE", 40)
    document = town(100, network={"neighbors": 2}, objective={"metric": "success"})
    policy = solve(load_problem(document))
    check, (placed, popular) = policy.summary.one_carrier, truth(document, policy)
    assert 30 <= check.sampled_cells <= 40
    assert check.placed.objective == pytest.approx(placed.objective, rel=0.05)
    assert check.placed.objective / check.local_popularity.objective == pytest.approx(
        placed.objective / popular.objective, abs=0.01
    )
