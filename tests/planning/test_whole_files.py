"""The contents that `solve` places, against the probabilities and the baselines."""

import json
from dataclasses import replace

import numpy as np
import pytest

from cellcache import InputError, load_problem, solve
from cellcache.documents import parse
from cellcache.optimize.model import Solution
from cellcache.planning import solve as solving
from cellcache.schemas.policy import PolicySummary
from cellcache.schemas.schedules import ScheduleDocument
from tests.support.data import CASES

PAPER = json.loads((CASES / "paper.json").read_text())
TWO_CELLS = json.loads((CASES / "two-cells.json").read_text())


def summary_of(document, objective, **solver):
    return solve(load_problem(document | {"objective": objective, "solver": solver})).summary


@pytest.mark.parametrize("metric", ["rate", "success"])
def test_whole_files_give_the_worst_user_nearly_what_the_probabilities_promise(metric):
    summary = summary_of(PAPER, {"metric": metric, "fairness_weight": 1})

    assert 0.965 * summary.objective <= summary.placed.objective < summary.objective
    assert summary.placed.gap == pytest.approx(1 - summary.placed.objective / summary.upper_bound)


@pytest.mark.parametrize("method", ["auto", "algorithm1"])
def test_only_sampled_contents_are_left_to_chance(method):
    def placed(seeds, **solver):
        summaries = (
            summary_of(TWO_CELLS, {"fairness_weight": 1}, method=method, seed=seed, **solver)
            for seed in range(seeds)
        )
        return {round(summary.placed.objective, 9) for summary in summaries}

    sampled = placed(12, placement="sampled")

    assert len(sampled) == 2
    assert placed(2) == {max(sampled)}


def test_contents_that_trail_popularity_give_way_to_it(monkeypatch):
    problem = load_problem(PAPER)

    def with_poor_contents(model, constraints, settings, monitor):
        solution = solve_auto(model, constraints, settings, monitor)
        return Solution(solution.probabilities, contents=solution.probabilities[:, ::-1])

    solve_auto = solving.load_method("auto")
    monkeypatch.setattr(solving, "load_method", lambda _: with_poor_contents)
    summary = solve(problem).summary

    assert summary.placed.objective == summary.baselines.local_popularity.objective


def test_a_baseline_is_placed_by_what_it_knows_and_not_by_the_true_preferences():
    document = TWO_CELLS | {"solver": {"method": "popularity_optimized"}}
    problem = load_problem(document)
    swapped = replace(problem.demand, profiles=problem.demand.profiles[::-1])
    even = {"activity": np.full(2, 0.5)}

    first, second = (
        solve(replace(problem, demand=replace(demand, **even))).placement
        for demand in (problem.demand, swapped)
    )

    assert (first.sign() != second.sign()).nnz == 0


def test_a_redraw_is_refused_beside_optimized_contents():
    optimized = {"placement": "optimized"}
    schedule = {"cron": "0 2 * * *", "network": "n", "demand": "d", "redraw_every": 7}

    with pytest.raises(InputError, match="leave out `redraw`"):
        load_problem(TWO_CELLS | {"solver": optimized | {"redraw": True}})
    with pytest.raises(InputError, match="leave out `redraw_every`"):
        parse(ScheduleDocument, schedule | {"solver": optimized})


def test_a_summary_that_was_stored_without_a_placed_gap_gets_one():
    summary = summary_of(TWO_CELLS, {"fairness_weight": 1})
    stored = summary.model_dump(exclude={"placed": {"gap"}})

    assert PolicySummary.model_validate(stored).placed.gap == pytest.approx(summary.placed.gap)
