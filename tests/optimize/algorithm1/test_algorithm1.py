import numpy as np
import pytest

from cellcache.errors import CancelledError, InputError
from cellcache.optimize.algorithm1 import solve as series
from cellcache.optimize.algorithm1.program import GeometricProgram, Losses
from cellcache.optimize.algorithm1.solve import solve_algorithm1
from cellcache.optimize.algorithm1.variables import Variables
from cellcache.optimize.monitor import Monitor
from cellcache.planning.load import load_problem
from cellcache.planning.solve import build_model
from cellcache.schemas.problem import SolverSettings
from cellcache.study.reproduce.examples import example_problem
from tests.support.data import CASES
from tests.support.small_problems import (
    best_on_grid,
    keeps_limits,
    plain_limits,
    random_limits,
    random_model,
    slow_objective,
    slow_user_utility,
)

NO_ITERATIONS = {"max_iter": 0}


def run(model, constraints, monitor=None, tolerance=1e-4):
    settings = SolverSettings(tolerance=tolerance)
    solution = solve_algorithm1(model, constraints, settings, monitor or Monitor())
    assert keeps_limits(constraints, solution.probabilities)
    assert solution.upper_bound is None
    return solution, slow_objective(model, solution.probabilities.toarray())


def variables_of(model, constraints):
    demand = model.point_demand(model.activity)
    return Variables.of((model.site_weights.T @ demand).tocsr(), constraints)


@pytest.fixture
def small():
    model = random_model(np.random.default_rng(0), files=6)
    return model, plain_limits(model, 2)


@pytest.mark.parametrize(
    ("cells", "alike", "eta", "expected"),
    [
        (1, True, 0, 1.92),
        (1, True, 1, 1.92),
        (1, False, 0, 1.916),
        (1, False, 1, 1.67669),
        (2, True, 0, 2.156),
        (2, True, 1, 1.9837),  # A saddle point. The optimum is 2.06.
        (2, False, 0, 2.388),
        (2, False, 1, 2.29412),
    ],
)
def test_the_papers_two_user_examples(cells, alike, eta, expected):
    problem = example_problem(cells, alike, eta)
    solution, objective = run(build_model(problem), problem.constraints, tolerance=1e-3)
    assert solution.termination == "converged"
    assert objective == pytest.approx(expected, rel=5e-4)


@pytest.mark.parametrize("seed", range(6))
def test_the_posynomials_are_the_users_losses_on_any_layout(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, sites=4, files=8, links=2, fairness_weight=0.5)
    variables = variables_of(model, random_limits(rng, model))
    losses = Losses.of(model, variables)
    x = rng.random(variables.loads.shape[1])
    missed = np.exp(losses.exponents @ np.log1p(-x))
    loss = losses.user_offsets + losses.user_shares @ losses.coefficients @ missed
    best = slow_user_utility(model, variables.as_policy(x**0).toarray()).max()
    shortfall = best - slow_user_utility(model, variables.as_policy(x).toarray())
    assert loss / loss.sum() == pytest.approx(shortfall / shortfall.sum())


@pytest.mark.parametrize("seed", range(6))
def test_on_one_site_where_the_problem_is_linear_it_finds_the_optimum(seed):
    rng = np.random.default_rng(seed)
    objective = {"fairness_weight": seed % 3 / 2, "fairness_tail": seed % 2 / 2}
    model = random_model(rng, sites=1, users=4, **objective)
    constraints = plain_limits(model, 2)
    on_grid = best_on_grid(model, constraints, np.linspace(0, 1, 11))
    assert run(model, constraints, tolerance=1e-3)[1] >= on_grid * (1 - 1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_every_step_gains_and_every_constraint_holds(seed):
    rng, steps = np.random.default_rng(seed), []
    model = random_model(rng, files=7, links=1 + seed % 2, fairness_weight=seed % 3 / 2)
    constraints = random_limits(rng, model)
    solution, objective = run(model, constraints, Monitor(on_progress=steps.append), 0.02)
    values = [progress.objective for progress in steps]
    assert solution.termination == "converged"
    assert [progress.step for progress in steps] == list(range(len(steps)))
    assert values == sorted(values)
    assert values[-1] == pytest.approx(objective)


@pytest.mark.parametrize(("cache_size", "expected"), [(0, 0), (6, 1), (99, 1)])
def test_empty_and_boundless_caches_are_solved_without_a_step(small, cache_size, expected):
    model, steps = small[0], []
    _, objective = run(model, plain_limits(model, cache_size), Monitor(on_progress=steps.append))
    assert objective == pytest.approx(slow_objective(model, np.full((3, 6), float(expected))))
    assert len(steps) == 1


def test_with_no_time_it_returns_the_uniform_start(small):
    solution, _ = run(*small, Monitor(time_limit_s=0))
    assert solution.termination == "time_limit"
    assert solution.probabilities.data == pytest.approx(2 / 6)


def test_cancelling_interrupts_a_step(small):
    model, constraints = small
    variables, asked = variables_of(model, constraints), []
    program = GeometricProgram(variables, Losses.of(model, variables), variables.uniform())
    monitor = Monitor(is_cancelled=lambda: asked.append(1) or len(asked) >= 3)
    _, is_solved = program.solve({}, monitor)
    assert not is_solved
    assert len(asked) == 3
    with pytest.raises(CancelledError):
        run(model, constraints, monitor)


def test_a_failed_step_is_tried_again_with_other_settings(small, monkeypatch):
    _, expected = run(*small, tolerance=0.01)
    monkeypatch.setattr(series, "_ATTEMPTS", (NO_ITERATIONS, {}))
    solution, objective = run(*small, tolerance=0.01)
    assert solution.termination == "converged"
    assert objective == pytest.approx(expected, rel=1e-3)


def test_when_every_try_fails_the_best_iterate_comes_with_a_warning(small, monkeypatch):
    values = []

    def fail_from_the_third_step(progress):
        values.append(progress.objective)
        if progress.step == 2:
            monkeypatch.setattr(series, "_ATTEMPTS", (NO_ITERATIONS, NO_ITERATIONS))

    solution, objective = run(*small, Monitor(on_progress=fail_from_the_third_step))
    assert solution.termination == solution.warnings[0].code == "numerical_trouble"
    assert objective == pytest.approx(values[2])
    assert values[2] > values[0]


def test_on_the_papers_problem_three_steps_come_within_five_percent(monkeypatch):
    monkeypatch.setattr(series, "MAX_STEPS", 3)
    problem = load_problem(CASES / "paper.json")
    solution, objective = run(build_model(problem), problem.constraints)
    assert solution.termination == "iteration_limit"
    assert 0.95 * 10.399029 < objective < 10.399029


def wide_problem(users, files, **objective):
    return {
        "network": {"layout": "hexagonal", "cell_radius_m": 40},
        "demand": {"preferences": [[1] * files] * users, "locations": [[1] * 7] * users},
        "cache_size": 5,
        "objective": objective,
        "solver": {"method": "algorithm1"},
    }


def test_too_many_files_are_refused_on_submission():
    with pytest.raises(InputError, match=r"solver\.method.*7 x 3,000.*`auto`"):
        load_problem(wide_problem(1, 3000))


def test_many_users_are_too_many_only_with_fairness():
    assert len(load_problem(wide_problem(300, 120)).demand.user_ids) == 300
    with pytest.raises(InputError, match=r"252,000.*`auto`"):
        load_problem(wide_problem(300, 120, fairness_weight=1))
