import itertools
import tracemalloc

import numpy as np
import pytest

from benchmarks.dense import Case, problem_of
from cellcache import CancelledError, compiled, load_problem, solve
from cellcache.optimize import monitor
from tests.support.data import public_data


def test_sites_that_serve_only_themselves_are_proven_optimal():
    summary = solve(load_problem(public_data("cases/movietweetings.json"))).summary

    assert summary.termination == "optimal"
    assert summary.gap < 1e-9


@pytest.mark.parametrize("fairness_weight", [0, 0.5])
@pytest.mark.parametrize("group", [1, 4])
def test_a_profile_that_users_share_is_not_copied_for_each(group, fairness_weight):
    problem = problem_of(Case(4, group, 600, 600, 5, 600, fairness_weight))
    solve(problem_of(Case(2, 2, 5, 5, 1, 600)))

    tracemalloc.start()
    summary = solve(problem).summary
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()

    assert summary.gap < 0.02
    assert peak_bytes < len(problem.demand.user_ids) * 600


@pytest.fixture
def short_parts(monkeypatch):
    """Every step counts as long, and so may be interrupted."""
    monkeypatch.setattr(compiled, "_MAX_COST_PER_PART", 200)
    monkeypatch.setattr(compiled, "_MIN_COST_PER_PART", 100)


@pytest.mark.usefixtures("short_parts")
@pytest.mark.parametrize("fairness_weight", [0, 0.5])
@pytest.mark.parametrize("ticks", [1, 8, 16, 24, 32, 64, 128, 256])
def test_the_result_is_valid_wherever_time_runs_out(monkeypatch, ticks, fairness_weight):
    problem = problem_of(Case(6, 3, 60, 60, 8, ticks, fairness_weight, is_priced=True))
    monkeypatch.setattr(monitor.time, "perf_counter", itertools.count().__next__)

    policy = solve(problem)

    summary = policy.summary
    assert problem.constraints.allows(policy.probabilities)
    assert problem.constraints.allows(policy.placement.sign())
    assert summary.upper_bound >= summary.objective
    assert summary.objective >= summary.baselines.local_popularity.objective


@pytest.mark.usefixtures("short_parts")
def test_a_cancellation_stops_the_baselines_the_search_and_the_placement():
    problem, stages = problem_of(Case(6, 3, 60, 60, 8, 600)), []
    polls = []
    solve(
        problem,
        on_progress=lambda progress: stages.append((progress.stage, progress.step is not None)),
        is_cancelled=lambda: polls.append(stages[-1:]),
    )

    for stage in (("solving", False), ("solving", True), ("placing", False)):
        during = np.flatnonzero([poll == [stage] for poll in polls])
        assert len(during) > 5
        count = itertools.count()
        with pytest.raises(CancelledError):
            solve(problem, is_cancelled=lambda: next(count) >= during[-3])  # noqa: B023
