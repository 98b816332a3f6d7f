from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellcache.optimize.baselines.popularity import global_popularity, local_popularity
from cellcache.optimize.evaluate import evaluate_policy
from cellcache.optimize.gap import relative_gap
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.placement.place import place
from cellcache.optimize.solver import search
from cellcache.optimize.solver.solve import solve_auto
from cellcache.optimize.solver.tuning import DEFAULT_TUNING
from cellcache.schemas.problem import SolverSettings
from tests.optimize.solver.test_against_brute_force import FAIRNESS, NO_PATTERNS
from tests.support.small_problems import (
    best_on_grid,
    keeps_limits,
    plain_limits,
    random_limits,
    random_model,
    slow_net_objective,
    with_random_price,
)

seeds = st.integers(0, 2**32)


def placed(model, constraints, solution):
    return place(model, constraints, solution, model.demand.site_ids, SolverSettings()).sign()


@pytest.mark.parametrize("fairness", FAIRNESS, ids=["mean", "worst", "tail"])
@pytest.mark.parametrize("path", ["patterns", "relaxation", "one_candidate"])
@settings(max_examples=5)
@given(seed=seeds, constrained=st.booleans())
def test_no_feasible_policy_exceeds_the_net_bound(path, fairness, seed, constrained):
    rng = np.random.default_rng(seed)
    sites, files, levels = [(3, 4, (0, 1)), (2, 3, (0, 0.3, 0.7, 1))][seed % 2]
    model = random_model(rng, sites, files, users=4, **fairness)
    limits = random_limits(rng, model) if constrained else plain_limits(model, 2)
    constraints = with_random_price(rng, limits)

    with pytest.MonkeyPatch.context() as patch:
        if path == "one_candidate":
            patch.setattr(search, "_candidate_counts", lambda *_: np.ones(sites, np.int64))
            patch.setattr(search.Search, "widen", lambda *_: False)
        tuning = DEFAULT_TUNING if path == "patterns" else NO_PATTERNS
        solution = solve_auto(model, constraints, SolverSettings(), Monitor(), tuning)

    objective = slow_net_objective(model, constraints, solution.probabilities.toarray())
    best = best_on_grid(model, constraints, np.array(levels, dtype=float))
    assert keeps_limits(constraints, solution.probabilities)
    value = evaluate_policy(model, solution.probabilities, constraints)
    assert value.objective == pytest.approx(objective)
    assert solution.upper_bound >= max(best, objective) - 1e-12
    if path != "one_candidate":
        assert relative_gap(objective, best) <= (5e-3 if path == "patterns" else 0.02)
    if path == "patterns" and not fairness:
        assert relative_gap(objective, solution.upper_bound) <= 0.03


@settings(max_examples=12)
@given(seed=seeds)
def test_placed_contents_are_near_the_best_net_of_the_cost(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, sites=3, files=5)
    constraints = with_random_price(rng, random_limits(rng, model))

    solution = solve_auto(model, constraints, SolverSettings(), Monitor())

    contents = placed(model, constraints, solution)
    objective = slow_net_objective(model, constraints, contents.toarray())
    assert keeps_limits(constraints, contents)
    assert relative_gap(objective, best_on_grid(model, constraints)) <= 0.01


@pytest.mark.parametrize("fairness", FAIRNESS, ids=["mean", "worst", "tail"])
@pytest.mark.parametrize("method", [solve_auto, global_popularity, local_popularity])
def test_room_stays_empty_if_no_file_is_worth_its_cost(method, fairness):
    model = random_model(np.random.default_rng(0), sites=3, files=5, **fairness)
    constraints = replace(plain_limits(model, 5), fill_cost=np.full(5, 10.0))

    solution = method(model, constraints, SolverSettings(), Monitor())

    assert solution.probabilities.nnz == placed(model, constraints, solution).nnz == 0
    assert method is not solve_auto or solution.termination == "optimal"
