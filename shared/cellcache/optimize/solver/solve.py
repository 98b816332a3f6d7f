"""The default method, from start to end."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from cellcache.arrays import Sparse
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.evaluate import evaluate_policy
from cellcache.optimize.model import Model
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.solution import Solution
from cellcache.optimize.solver.fair import maximise_fair
from cellcache.optimize.solver.mean import maximise_mean
from cellcache.optimize.solver.no_choice import only_sensible_policy
from cellcache.optimize.solver.retention import affordable_loss, near_current
from cellcache.optimize.solver.search import Search
from cellcache.optimize.solver.whole_files import best_whole_files, whole_sweep
from cellcache.optimize.working_set.best_response import best_sweep, feasible
from cellcache.schemas.policy import Termination
from cellcache.schemas.problem import SolverSettings


def solve_auto(
    model: Model, constraints: Constraints, settings: SolverSettings, monitor: Monitor
) -> Solution:
    """Feasible probabilities and a proven bound, whenever it stops."""
    obvious = only_sensible_policy(model, constraints)
    if obvious is not None:
        return Solution(obvious, "optimal", evaluate_policy(model, obvious).objective)
    if model.fairness_weight == 0:
        return _for_the_mean(Search(model, constraints, settings, monitor))
    if constraints.previous is None and constraints.current.nnz:
        return _as_if_empty(model, constraints, settings, monitor)
    return _for_fairness(Search(model, constraints, settings, monitor), constraints.previous)


def _for_the_mean(search: Search) -> Solution:
    if search.is_over:
        return _solution(search, search.policy, search.objective)
    maximise_mean(search)
    working = search.working
    x = near_current(search, working.from_policy(search.policy), best_sweep)
    solution = _solution(search, working.as_policy(x), search.mean_utility(x))
    if (solution.probabilities.data == 1).all():
        return solution
    contents = near_current(search, best_whole_files(search, x), whole_sweep)
    return replace(solution, contents=working.as_policy(contents))


def _for_fairness(search: Search, previous: Sparse | None) -> Solution:
    if search.is_over:
        return _solution(search, search.policy, search.objective)
    kept = maximise_fair(search, previous)
    if kept is not None and kept[1] >= search.objective * (1 - affordable_loss(search)):
        policy, objective = kept
    else:
        working = search.working
        policy = working.as_policy(feasible(working, working.from_policy(search.policy)))
        objective = search.objective
    return replace(_solution(search, policy, objective), user_weights=search.chosen_for)


def _as_if_empty(
    model: Model, constraints: Constraints, settings: SolverSettings, monitor: Monitor
) -> Solution:
    """Current contents are one draw, and do not show the probabilities behind them.

    A search that ignores them repeats the one that found those probabilities, if demand and seed
    are unchanged. Only where its answer is over the budget do they serve as the start.
    """
    free = replace(
        constraints,
        current=csr_array(constraints.current.shape),
        fill_budget=np.full(model.site_count, np.inf),
    )
    if not constraints.has_budget:
        return _for_fairness(Search(model, free, settings, monitor), None)
    first_half = Monitor(monitor.remaining_s / 2, is_cancelled=monitor.is_cancelled)
    solution = _for_fairness(Search(model, free, settings, first_half), None)
    if (constraints.fetch_size(solution.probabilities) <= constraints.fill_budget).all():
        return solution
    return _for_fairness(Search(model, constraints, settings, monitor), constraints.current)


def _solution(search: Search, policy: Sparse, objective: float) -> Solution:
    termination: Termination = "time_limit" if search.monitor.expired() else "converged"
    if search.is_within_gap(objective):
        termination = "optimal"
    return Solution(policy, termination, search.bound)
