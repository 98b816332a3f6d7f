"""The search without fairness: monotone submodular maximisation with fixed user weights.

It maximises `working.gain(x)` by annealing and best responses, from several starts. If the result
splits some files, an iterated local search turns it into whole files.
"""

from collections.abc import Callable

import numpy as np

from cellcache.arrays import Floats
from cellcache.optimize.solver.search import RelaxationBound, Search
from cellcache.optimize.working_set.best_response import best_sweep, sweep_cost

_MAX_SWEEPS, _MAX_RESTARTS = 2048, 200
# Of the many policies that are about equally good, this leads to one near the current contents.
_ANNEALING_BONUS = 0.01


def maximise_mean(search: Search) -> None:
    constraints, tuning, activity = search.constraints, search.tuning, search.model.activity
    start = constraints.current if constraints.current.nnz else constraints.previous
    search.rebuild(activity, search.policy if start is None else start)
    if start is not None:
        _improve(search, search.working.from_policy(start))
    if not search.uses_patterns:
        _anneal_in_rounds(search)
        # With few files, many short tries are cheap and gain more than slow annealing.
        tries = min(_MAX_RESTARTS, int(tuning.restart_cost / search.working.cost))
        _restart(search, search.random_start, tries)
        return
    _improve(search, search.random_start(), tuning.pattern_sweeps, tuning.cold_start_beta)
    program = search.solve_patterns(activity)
    if not search.is_over:
        # The pattern program's solution is nearly 0/1, so samples of it are very good starts.
        search.rebuild(activity, search.policy + program.marginals())
        from_policy = search.working.from_policy
        _restart(search, lambda: from_policy(program.sample(search.rng)), _MAX_RESTARTS)


def _anneal_in_rounds(search: Search) -> None:
    """Alternate annealing and bounding, in ever longer rounds, while either makes progress."""
    tuning, activity = search.tuning, search.model.activity
    bound, sweeps, is_improving = None, tuning.first_sweeps, True
    while sweeps <= _MAX_SWEEPS and not search.is_over:
        before = search.objective
        if is_improving:
            _improve(search, search.random_start(), sweeps, tuning.cold_start_beta)
        bound = bound or RelaxationBound(search, activity)
        bound.tighten(2 * sweeps)
        # A round that is n times as long gains about 1 / n of what the last one did.
        needed = tuning.round_growth * search.min_progress
        is_improving = sweeps == tuning.first_sweeps or search.objective - before > needed
        if not search.is_over and search.widen(bound.relaxation.excluded_gain):
            bound, is_improving = None, True
            search.rebuild(activity, search.policy)
        elif is_improving or not bound.has_converged:
            sweeps *= tuning.round_growth
        else:
            break


def _restart(search: Search, new_start: Callable[[], Floats], tries: int) -> None:
    """Short runs, which cycle through perturbed gains and several annealing schedules."""
    for attempt in range(tries):
        if search.is_over:
            return
        x = new_start()
        if attempt % 5 > 2:
            best_sweep(search.perturbed(), x)
            _improve(search, x)
        else:
            sweeps = attempt % 3 * search.tuning.first_sweeps
            _improve(search, x, sweeps, search.tuning.warm_start_beta / (1 + attempt % 4))


def _improve(search: Search, x: Floats, sweeps: int = 0, first_beta: float = 1) -> None:
    """Anneal `x` for that many sweeps, ascend to a local optimum, and offer it to the search."""
    working, has_contents = search.working, search.constraints.current.nnz > 0
    view = working.with_retention_bonus(_ANNEALING_BONUS) if has_contents else working
    search.anneal(view, x, sweeps, first_beta)
    search.ascend(working, x)
    search.offer(x, search.mean_utility(x))


def round_to_whole_files(search: Search, fractional: Floats) -> Floats:
    """Iterated local search: drop random files, refill under perturbed gains, and ascend."""
    working, rng, tuning = search.working, search.rng, search.tuning
    best = fractional.copy()
    search.ascend(working, best, whole_files=True)
    best_utility = search.mean_utility(best)
    affordable = tuning.rounding_cost / sweep_cost(working, whole_files=True)
    for attempt in range(int(min(tuning.max_rounding_tries, affordable))):
        if search.monitor.expired() or search.is_within_gap(best_utility):
            break
        x = (best if attempt % 4 else fractional).copy()
        x[rng.random(len(x)) < rng.uniform(0.05, 0.5)] = 0
        x = np.maximum(x, working.is_pinned)
        best_sweep(search.perturbed(), x, whole_files=True)
        search.ascend(working, x, whole_files=True)
        if (utility := search.mean_utility(x)) > best_utility:
            best, best_utility = x, utility
    return best
