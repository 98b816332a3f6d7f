from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

from cellcache.errors import CancelledError
from cellcache.optimize.methods import load_method
from cellcache.optimize.model import Solution
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.placement.optimized import optimize_contents
from cellcache.schemas.problem import SolverSettings
from tests.support.small_problems import (
    CountdownMonitor,
    best_on_grid,
    keeps_limits,
    plain_limits,
    random_limits,
    random_model,
    slow_net_objective,
    with_random_price,
)

MODEL = random_model(np.random.default_rng(1), sites=4, files=12, users=8, fairness_weight=1)
LIMITS = plain_limits(MODEL, 3)
UNIFORM = Solution(csr_array(np.full((4, 12), 1 / 4)))


def small_problem(seed):
    rng = np.random.default_rng(seed)
    fairness = {"fairness_weight": rng.choice([0.2, 0.6, 1]), "fairness_tail": rng.choice([0, 0.4])}
    model = random_model(rng, sites=3, files=6, users=6, links=rng.choice([1, 2]), **fairness)
    limits = random_limits(rng, model) if seed % 4 else plain_limits(model, rng.choice([1, 2]))
    return model, with_random_price(rng, limits) if seed % 3 == 2 else limits


@pytest.mark.parametrize("seed", range(12))
def test_contents_keep_every_limit_and_are_within_two_percent_of_brute_force(seed):
    model, limits = small_problem(seed)
    solution = load_method("auto")(model, limits, SolverSettings(gap=0.005), Monitor())

    contents = optimize_contents(model, limits, solution, SolverSettings(), Monitor())

    best = best_on_grid(model, limits)
    assert keeps_limits(limits, contents)
    assert set(contents.data) <= {1}
    assert slow_net_objective(model, limits, contents.toarray()) >= best - 0.02 * abs(best)


def test_a_seed_repeats_its_contents_whatever_time_is_to_spare():
    first, second = (
        optimize_contents(MODEL, LIMITS, UNIFORM, SolverSettings(seed=3), monitor)
        for monitor in (Monitor(), Monitor(86_400))
    )

    assert (first != second).nnz == 0


def test_a_search_that_runs_out_of_time_is_still_feasible_and_as_good_as_its_rival():
    rival = optimize_contents(MODEL, LIMITS, UNIFORM, SolverSettings(), Monitor())

    for checks in (1, 3, 10):
        contents = optimize_contents(
            MODEL, LIMITS, UNIFORM, SolverSettings(), CountdownMonitor(checks), rival
        )
        assert keeps_limits(LIMITS, contents)
        found, given = slow_net_objective(
            MODEL, LIMITS, np.array([contents.toarray(), rival.toarray()])
        )
        assert found >= given - 1e-12
    assert optimize_contents(MODEL, LIMITS, UNIFORM, SolverSettings(), CountdownMonitor(0)) is None
    tonight = replace(LIMITS, current=rival)
    assert (
        optimize_contents(MODEL, tonight, UNIFORM, SolverSettings(), CountdownMonitor(0)) is rival
    )


def test_a_cancellation_stops_the_search_between_its_sweeps():
    answers = iter([False] * 20)
    monitor = Monitor(is_cancelled=lambda: next(answers, True))

    with pytest.raises(CancelledError):
        optimize_contents(MODEL, LIMITS, UNIFORM, SolverSettings(), monitor)


def test_a_ban_at_one_site_moves_few_files():
    first = optimize_contents(MODEL, LIMITS, UNIFORM, SolverSettings(), Monitor())
    banned = csr_array(([1.0], ([0], [first.indices[0]])), shape=first.shape)
    tonight = replace(LIMITS, current=first, banned=banned)

    second = optimize_contents(MODEL, tonight, UNIFORM, SolverSettings(seed=1), Monitor())

    assert keeps_limits(tonight, second)
    assert 1 <= tonight.fetch_size(second).sum() <= 6
