import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from cellcache import CancelledError, compiled, evaluate, load_problem, solve
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.solver.solve import solve_auto
from cellcache.schemas.objective import Objective
from cellcache.schemas.problem import SolverSettings
from tests.support.data import CASES, public_data
from tests.support.small_problems import (
    CountdownMonitor,
    keeps_limits,
    random_limits,
    random_model,
    slow_objective,
)

EQUAL, DIFFERENT = [[0.46, 0.30, 0.24]] * 2, [[0.75, 0.25, 0], [0.02, 0.38, 0.6]]


def paper(objective=None, **solver):
    document = json.loads((CASES / "paper.json").read_text())
    return load_problem(document | {"objective": objective or {}, "solver": solver})


@pytest.mark.parametrize(
    ("cells", "preferences", "eta", "optimum", "policy"),
    [
        (1, EQUAL, 0, 1.92, [[1, 0, 0]]),
        (1, EQUAL, 1, 1.92, [[1, 0, 0]]),
        (1, DIFFERENT, 0, 1.916, [[1, 0, 0]]),
        (1, DIFFERENT, 1, 1.67669, [[0.4511, 0, 0.5489]]),
        (2, EQUAL, 0, 2.156, [[1, 0, 0], [0, 1, 0]]),
        (2, EQUAL, 1, 2.06, None),
        (2, DIFFERENT, 0, 2.388, [[1, 0, 0], [0, 0, 1]]),
        (2, DIFFERENT, 1, 2.29412, [[0.7941, 0.2059, 0], [0, 0, 1]]),
    ],
)
@pytest.mark.parametrize("seed", range(2))
def test_the_papers_two_user_examples(cells, preferences, eta, optimum, policy, seed):
    document = json.loads((CASES / "two-cells.json").read_text())
    document["demand"]["preferences"] = preferences
    if cells == 1:
        region = document["network"]["regions"][0]
        region["sources"].pop()
        document["network"] |= {"sites": [{"id": "1"}], "regions": [region]}
        document["demand"]["locations"] = [[1], [1]]
    document |= {"objective": {"fairness_weight": eta}, "solver": {"seed": seed}}

    answer = solve(load_problem(document))

    assert answer.summary.objective == pytest.approx(optimum, abs=1e-5)
    if policy:
        assert answer.probabilities.toarray() == pytest.approx(np.array(policy), abs=1e-4)


@pytest.mark.parametrize(
    ("metric", "eta", "local", "best_known"),
    [
        ("rate", 0, 10.164380, 10.399029),
        ("rate", 0.5, 5.991629, 8.579628),
        ("rate", 1, 1.818877, 7.905036),
        ("success", 0, 0.370310, 0.455428),
        ("success", 0.5, 0.201712, 0.398229),
        ("success", 1, 0.033114, 0.374406),
    ],
)
def test_the_papers_setting_is_solved_and_proven(metric, eta, local, best_known):
    summary = solve(paper({"metric": metric, "fairness_weight": eta})).summary

    assert summary.baselines.local_popularity.objective == pytest.approx(local, rel=2e-4)
    assert summary.objective >= 0.999 * best_known
    assert summary.upper_bound >= best_known * (1 - 2e-4)
    assert 0 <= summary.gap <= 0.005
    assert (summary.termination == "optimal") == (summary.gap <= 0.001)


@pytest.mark.parametrize(
    ("metric", "best_known", "gap"), [("rate", 17.917633, 0.002), ("success", 0.625130, 0.02)]
)
def test_the_town_is_solved_and_proven(metric, best_known, gap):
    town = load_problem(public_data("cases/town/problem.json"))

    policy = solve(replace(town, objective=Objective(metric=metric)))

    assert policy.summary.objective >= 0.999 * best_known
    assert 0 <= policy.summary.gap <= gap
    assert set(policy.probabilities.data) == {1}


@pytest.mark.parametrize("eta", [0, 1])
def test_with_no_time_at_all_the_policy_is_feasible_bounded_and_no_worse_than_a_baseline(eta):
    policy = solve(paper({"fairness_weight": eta}, time_limit_s=1e-9))

    summary = policy.summary
    assert summary.termination == "time_limit"
    assert (policy.probabilities.sum(axis=1) <= 10).all()
    assert summary.baselines.local_popularity.objective <= summary.objective
    assert summary.baselines.global_popularity.objective <= summary.objective
    assert summary.upper_bound >= (7.905 if eta else 10.39)


def test_progress_shows_the_objective_and_the_bound_closing_in():
    reports = []

    summary = solve(paper({"fairness_weight": 0.5}), on_progress=reports.append).summary

    objectives, bounds = np.array([(r.objective, r.upper_bound) for r in reports if r.step]).T
    assert list(dict.fromkeys(r.stage for r in reports)) == ["geometry", "solving", "placing"]
    assert (np.diff(objectives) >= 0).all()
    assert (np.diff(bounds) <= 0).all()
    assert (objectives[-1], bounds[-1]) == pytest.approx((summary.objective, summary.upper_bound))


def test_a_policys_own_table_evaluates_to_its_objective():
    problem = paper({"fairness_weight": 0.5})
    document = solve(problem).to_document()

    figures = evaluate(problem, document["probabilities"])

    assert figures.objective == pytest.approx(document["objective"], rel=1e-12)


def test_cancelling_stops_the_search():
    reports = []

    with pytest.raises(CancelledError):
        solve(
            paper({"fairness_weight": 1}),
            on_progress=reports.append,
            is_cancelled=lambda: len(reports) > 5,
        )

    assert len(reports) < 10


@pytest.mark.parametrize("eta", [0, 0.5])
def test_a_seed_gives_the_same_policy_on_any_number_of_cores(eta, monkeypatch):
    rng = np.random.default_rng(0)
    model = random_model(rng, sites=20, files=30, users=40, fairness_weight=eta)
    constraints = random_limits(rng, model)
    monkeypatch.setattr(compiled, "_MIN_COST_PER_PART", 500)

    def policy_on(threads):
        monkeypatch.setenv("CELLCACHE_THREADS", str(threads))
        settings = SolverSettings(seed=7, gap=0.03)
        return solve_auto(model, constraints, settings, Monitor()).probabilities.toarray()

    assert (policy_on(1) == policy_on(3)).all()


@pytest.mark.parametrize("eta", [0, 1])
@pytest.mark.parametrize("sites", [4, 15])
def test_wherever_time_runs_out_the_answer_is_feasible_and_bounded(eta, sites):
    rng = np.random.default_rng(sites)
    model = random_model(rng, sites=sites, files=10, users=6, fairness_weight=eta)
    constraints = random_limits(rng, model)
    constraints = replace(constraints, previous=constraints.current)
    best = solve_auto(model, constraints, SolverSettings(gap=0.01), Monitor()).probabilities

    for checks in [*range(16), 30, 60, 250]:
        solution = solve_auto(model, constraints, SolverSettings(), CountdownMonitor(checks))
        assert keeps_limits(constraints, solution.probabilities)
        assert solution.upper_bound >= slow_objective(model, best.toarray())


def test_no_kernel_is_loaded_on_the_solves_clock():
    script = """
import gc, numba, numpy as np
from cellcache.schemas.problem import SolverSettings
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.methods import load_method
from tests.support.small_problems import random_limits, random_model

def loaded():
    kernels = [k for k in gc.get_objects() if type(k) is numba.core.registry.CPUDispatcher]
    return sum(len(kernel.signatures) for kernel in kernels)

solver, rng = load_method("auto"), np.random.default_rng(0)
before = loaded()
for sites, eta in [(4, 0), (4, 1), (15, 0), (15, 1)]:
    model = random_model(rng, sites, 10, 6, links=2, fairness_weight=eta)
    solver(model, random_limits(rng, model), SolverSettings(gap=0.02), Monitor())
assert loaded() == before > 0
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=CASES.parents[1])
