import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellcache.optimize.monitor import Monitor
from cellcache.optimize.solver import search
from cellcache.optimize.solver.solve import solve_auto
from cellcache.optimize.solver.tuning import DEFAULT_TUNING, Tuning
from cellcache.schemas.problem import SolverSettings
from tests.support.small_problems import (
    best_on_grid,
    keeps_limits,
    plain_limits,
    random_limits,
    random_model,
    slow_objective,
)

seeds = st.integers(0, 2**32)
FAIRNESS = [{}, {"fairness_weight": 1}, {"fairness_weight": 0.4, "fairness_tail": 0.5}]


# This sends a small problem down the paths of large ones, and stops the primal-dual method early.
NO_PATTERNS = Tuning(max_pattern_sites=0, min_iterations=60, stall_factor=1e9)


def solved(model, constraints, tuning=DEFAULT_TUNING, **options):
    solution = solve_auto(model, constraints, SolverSettings(**options), Monitor(), tuning)
    return solution, slow_objective(model, solution.probabilities.toarray())


@pytest.mark.parametrize("fairness", FAIRNESS, ids=["mean", "worst", "tail"])
@pytest.mark.parametrize("path", ["patterns", "relaxation", "one_candidate"])
@settings(max_examples=6)
@given(seed=seeds, constrained=st.booleans())
def test_no_feasible_policy_exceeds_the_bound(path, fairness, seed, constrained):
    rng = np.random.default_rng(seed)
    sites, files, levels = [(3, 5, (0, 1)), (2, 4, (0, 0.3, 0.7, 1)), (4, 4, (0, 1))][seed % 3]
    model = random_model(rng, sites, files, users=4, links=1 + seed % 2, neighbors=4, **fairness)
    constraints = random_limits(rng, model) if constrained else plain_limits(model, 2)

    with pytest.MonkeyPatch.context() as patch:
        if path == "one_candidate":
            patch.setattr(search, "_candidate_counts", lambda *_: np.ones(sites, np.int64))
            patch.setattr(search.Search, "widen", lambda *_: False)
        tuning = DEFAULT_TUNING if path == "patterns" else NO_PATTERNS
        solution, objective = solved(model, constraints, tuning)

    best = best_on_grid(model, constraints, np.array(levels, dtype=float))
    assert keeps_limits(constraints, solution.probabilities)
    assert solution.upper_bound >= max(best, objective) * (1 - 1e-13)
    if path != "one_candidate":
        assert objective >= best * (1 - 5e-3)


@settings(max_examples=12)
@given(seed=seeds)
def test_without_fairness_equal_sizes_give_the_best_whole_policy(seed):
    model = random_model(np.random.default_rng(seed), sites=4, files=5)
    constraints = plain_limits(model, 2)

    solution, objective = solved(model, constraints, gap=0)

    assert set(solution.probabilities.data) == {1}
    assert objective == pytest.approx(best_on_grid(model, constraints), rel=1e-9)


@settings(max_examples=12)
@given(seed=seeds)
def test_whole_contents_are_near_the_best_there_are(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, sites=3, files=6)
    constraints = random_limits(rng, model)

    solution, _ = solved(model, constraints)

    contents = solution.probabilities if solution.contents is None else solution.contents
    assert set(contents.data) <= {1}
    assert keeps_limits(constraints, contents)
    assert slow_objective(model, contents.toarray()) >= 0.99 * best_on_grid(model, constraints)
