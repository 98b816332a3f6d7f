import numpy as np
import pytest

from benchmarks.milp import solve_milp
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.placement.place import place
from cellcache.optimize.solver.solve import solve_auto
from cellcache.schemas.problem import SolverSettings
from tests.support.small_problems import (
    best_on_grid,
    keeps_limits,
    random_limits,
    random_model,
    slow_objective,
)


def milp_optimum(model, constraints):
    solution = solve_milp(model, constraints, SolverSettings(gap=0), Monitor())
    assert solution.termination == "optimal"
    return slow_objective(model, solution.probabilities.toarray())


def test_the_milp_agrees_with_brute_force():
    rng = np.random.default_rng(0)
    model = random_model(rng, sites=3, files=6)
    constraints = random_limits(rng, model)

    assert milp_optimum(model, constraints) == pytest.approx(best_on_grid(model, constraints))


@pytest.mark.parametrize("seed", range(8))
def test_placed_contents_are_within_one_percent_of_the_milp_optimum(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, sites=5, files=20, users=12)
    constraints = random_limits(rng, model, share=0.2)

    solution = solve_auto(model, constraints, SolverSettings(), Monitor())
    contents = place(model, constraints, solution, model.demand.site_ids, SolverSettings()).sign()

    assert keeps_limits(constraints, contents)
    assert slow_objective(model, contents.toarray()) >= 0.99 * milp_optimum(model, constraints)
