"""From one night to the next, files move only for a gain."""

import json

import numpy as np
import pytest

from cellcache import load_problem, solve
from tests.support.data import CASES

PAPER = json.loads((CASES / "paper.json").read_text())
SIZES = {"file": list(range(100)), "size": np.random.default_rng(0).integers(1, 5, 100).tolist()}


def night(last=None, *, drift=0.0, sized=False, remembered=False, budget=None, **document):
    """The policy document, and the placed (site, file) pairs."""
    preferences = np.array(PAPER["demand"]["preferences"])
    preferences *= np.random.default_rng(1).lognormal(0, drift, preferences.shape[1])
    demand = PAPER["demand"] | {"preferences": preferences.tolist()}
    constraints = {"fill_budget": budget}
    if last:
        constraints["current"] = last["placement"]
        constraints["previous"] = last["probabilities"] if remembered else None
    if sized:
        demand["catalog"] = SIZES
    problem = PAPER | {"demand": demand, "constraints": constraints} | document
    return solve(load_problem(problem)).to_document()


def held(policy):
    return set(zip(*policy["placement"].values(), strict=True))


@pytest.mark.parametrize("sized", [False, True])
@pytest.mark.parametrize("metric", ["rate", "success"])
def test_unchanged_demand_moves_nothing_even_under_another_seed(metric, sized):
    first = night(objective={"metric": metric}, sized=sized)

    second = night(first, objective={"metric": metric}, sized=sized, budget=4, solver={"seed": 5})

    assert held(second) == held(first)


@pytest.mark.parametrize(
    "options", [{}, {"budget": 5}, {"remembered": True, "solver": {"seed": 5}}, {"sized": True}]
)
def test_unchanged_demand_moves_nothing_with_fractional_probabilities(options):
    fair = {"metric": "success", "fairness_weight": 0.5}
    first = night(objective=fair, sized=options.get("sized", False))

    second = night(first, objective=fair, **options)

    assert min(first["probabilities"]["probability"]) < 1
    assert held(second) == held(first)


def test_a_slight_drift_moves_nothing_and_a_strong_one_is_followed():
    success = {"metric": "success"}
    first = night(objective=success)

    slight = night(first, drift=0.005, objective=success)
    strong = night(first, drift=0.5, objective=success)

    assert held(slight) == held(first)
    assert strong["objective"] >= 0.997 * night(drift=0.5, objective=success)["objective"]


def test_a_budget_is_spent_where_it_gains_most_night_after_night():
    nights = [night()]
    for _ in range(5):
        nights.append(night(nights[-1], drift=1, budget=2))
        fetched = [site for site, _ in held(nights[-1]) - held(nights[-2])]
        assert all(fetched.count(site) <= 2 for site in fetched)
        assert nights[-1]["gap"] <= 0.002

    assert nights[-1]["objective"] >= 0.998 * night(drift=1)["objective"] > nights[1]["objective"]


@pytest.mark.parametrize("eta", [0, 1])
def test_contents_too_large_for_a_shrunken_cache_are_cut_to_fit(eta):
    first = night()

    second = night(first, budget=0, cache_size=4, objective={"fairness_weight": eta})

    assert held(second) < held(first)
    assert np.bincount(list(map(int, second["placement"]["site"]))).tolist() == [4] * 7


@pytest.mark.parametrize("eta", [0, 1])
@pytest.mark.parametrize("kind", ["pinned", "current"])
def test_with_nothing_to_choose_the_contents_stand_and_are_proven(kind, eta):
    table = {"site": ["*"] * 10, "file": list(range(90, 100))}
    constraints = {kind: table, "fill_budget": 0 if kind == "current" else None}

    policy = night(constraints=constraints, objective={"fairness_weight": eta})

    assert held(policy) == {(str(site), str(file)) for site in range(7) for file in range(90, 100)}
    assert (policy["termination"], policy["gap"]) == ("optimal", 0)


def test_a_site_that_could_gain_only_a_negligible_amount_keeps_its_files():
    sites = [{"id": "busy"}, {"id": "quiet"}]
    regions = [
        {"cell": id_, "share": 1, "backhaul_utility": 0, "sources": [{"site": id_, "utility": 1}]}
        for id_ in ("busy", "quiet")
    ]

    def contents(quiet_activity):
        problem = {
            "network": {"layout": "measured", "sites": sites, "regions": regions},
            "demand": {
                "preferences": [[1, 0], [0.3, 0.7]],
                "locations": [[1, 0], [0, 1]],
                "activity": [1, quiet_activity],
            },
            "cache_size": 1,
            "constraints": {"current": {"site": ["*"], "file": ["0"]}},
        }
        return solve(load_problem(problem)).contents("quiet")

    assert (contents(1e-6), contents(1e-3)) == (["0"], ["1"])
