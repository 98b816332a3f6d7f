import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

from cellcache.errors import CancelledError
from cellcache.optimize.bounds.decomposition import Decomposition
from cellcache.optimize.bounds.elimination import Buckets, best_patterns
from cellcache.optimize.bounds.relaxation import Relaxation
from cellcache.optimize.cvar import project_dual_weights, user_weights
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.solver import search as search_module
from cellcache.optimize.solver.search import Search
from cellcache.optimize.solver.solve import solve_auto
from cellcache.optimize.solver.tuning import DEFAULT_TUNING
from cellcache.schemas.problem import SolverSettings
from tests.optimize.solver.test_against_brute_force import FAIRNESS, NO_PATTERNS
from tests.support.small_problems import (
    best_on_grid,
    plain_limits,
    random_limits,
    random_model,
    slow_objective,
    with_random_price,
)


@pytest.mark.parametrize("max_sites", [3, 5, 9])
def test_elimination_finds_the_best_of_all_patterns(max_sites):
    rng = np.random.default_rng(max_sites)
    patterns = np.array(list(itertools.product([False, True], repeat=9)))
    for _ in range(20):
        members = np.array([rng.permutation(9) < rng.integers(2, 5) for _ in range(12)]) * 1.0
        buckets = Buckets.of(csr_array(members), rng.random(12), max_sites)
        kept = members[buckets.sets]
        overlap = rng.random((10, len(kept))) * (rng.random((10, len(kept))) < 0.8)
        profit, holds = rng.uniform(-2, 0.2, (10, 9)), np.zeros((10, 9), dtype=bool)

        best_patterns(buckets, buckets.table_size, profit, overlap, holds, 0, 10)

        best = (profit @ patterns.T + overlap @ (kept @ patterns.T > 0)).max(axis=1)
        found = (profit * holds).sum(axis=1) + (overlap * (holds @ kept.T > 0)).sum(axis=1)
        assert found == pytest.approx(best, abs=1e-12)
        assert np.diff(buckets.scope.start).max() <= max_sites
        assert len(kept) == 12 or max_sites < 9


@pytest.mark.parametrize("fairness", FAIRNESS, ids=["mean", "worst", "tail"])
@pytest.mark.parametrize("candidates", [2, 9])
def test_no_feasible_policy_exceeds_the_bound_of_any_step(monkeypatch, fairness, candidates):
    monkeypatch.setattr(
        search_module, "_candidate_counts", lambda model, *_: np.full(model.site_count, candidates)
    )
    for seed in range(24):
        rng = np.random.default_rng(seed)
        sites, files, levels = [(3, 5, (0, 1)), (2, 4, (0, 0.5, 1)), (4, 4, (0, 1))][seed % 3]
        model = random_model(rng, sites, files, users=4, links=1 + seed % 2, **fairness)
        constraints = random_limits(rng, model) if seed % 4 else plain_limits(model, 1)
        if seed % 5 < 2:
            constraints = with_random_price(rng, constraints)
        weights = user_weights(model, project_dual_weights(rng.random(4), model.tail_count))
        search = Search(model, constraints, SolverSettings(), Monitor(), DEFAULT_TUNING)
        search.rebuild(weights, search.policy)
        start = Relaxation(search.working, search.policy, DEFAULT_TUNING.multiplier_step)
        for _ in range(20):
            start.step()
        # Buckets of two sites leave sets out, which brings in the multipliers.
        decomposition = Decomposition(search.working, start, rng.integers(2, 5))

        bound = weights @ model.backhaul_utility + min(decomposition.step() for _ in range(25))

        assert bound >= best_on_grid(model, constraints, np.array(levels, dtype=float)) - 1e-12


def ring(**fairness):
    model = random_model(np.random.default_rng(0), 16, 30, users=40, neighbors=4, **fairness)
    return model, plain_limits(model, 3)


@pytest.mark.parametrize("fairness", [FAIRNESS[0], FAIRNESS[2]], ids=["mean", "tail"])
def test_it_closes_much_of_the_gap_that_the_relaxation_leaves(fairness):
    model, constraints = ring(**fairness)
    gaps = []
    for tuning in (replace(NO_PATTERNS, decomposition_cost=0), NO_PATTERNS):
        solution = solve_auto(model, constraints, SolverSettings(), Monitor(), tuning)
        objective = slow_objective(model, solution.probabilities.toarray())
        gaps.append(solution.upper_bound - objective)

    assert 0 <= gaps[1] < 0.6 * gaps[0]


def test_it_is_skipped_once_the_gap_is_closed(monkeypatch):
    monkeypatch.setattr(search_module, "Decomposition", lambda *_: pytest.fail("It was built."))

    assert solve_auto(*ring(), SolverSettings(gap=0.1), Monitor()).termination == "optimal"


def test_a_cancellation_stops_it_after_one_step(monkeypatch):
    bounds, step = [], Decomposition.step
    monkeypatch.setattr(Decomposition, "step", lambda self: bounds.append(step(self)) or bounds[-1])

    with pytest.raises(CancelledError):
        solve_auto(*ring(), SolverSettings(), Monitor(is_cancelled=lambda: bool(bounds)))

    assert len(bounds) == 1


def test_it_leaves_half_of_the_remaining_time(monkeypatch):
    bounds, step = [], Decomposition.step
    monkeypatch.setattr(Decomposition, "step", lambda self: bounds.append(step(self)) or bounds[-1])
    monkeypatch.setattr(Monitor, "elapsed_s", property(lambda _: 20.0 * len(bounds)))

    solution = solve_auto(*ring(), SolverSettings(), Monitor(100))

    assert (len(bounds), solution.termination) == (3, "converged")
