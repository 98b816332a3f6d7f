"""The search where fairness has no weight, so that users' weights stay fixed."""

from collections.abc import Callable

from cellcache.arrays import Floats
from cellcache.optimize.bounds.patterns import PatternProgram, suits_patterns
from cellcache.optimize.bounds.relaxation import Relaxation
from cellcache.optimize.solver.annealing import (
    LUKEWARM,
    MELTED,
    anneal,
    blurred,
    random_start,
    settle,
)
from cellcache.optimize.solver.search import Search
from cellcache.optimize.working_set.best_response import best_sweep

_FIRST_SWEEPS, _MOST_SWEEPS = 8, 2048
_MOST_RESTARTS, _RESTART_STEPS = 200, 1e6
# Of the many policies that are about equally good, this leads to one near the current contents.
_GUIDING_LOYALTY = 0.01


def maximise_mean(search: Search) -> None:
    """Rounds of annealing and of bounding, each longer than the last, while they gain."""
    constraints = search.constraints
    start = constraints.current if constraints.current.nnz else constraints.previous
    search.rebuild(search.model.activity, search.policy if start is None else start)
    if start is not None:
        _cool(search, search.working.from_policy(start), 0, LUKEWARM)
    if suits_patterns(search):
        _cool(search, random_start(search), 4 * _FIRST_SWEEPS, MELTED)
        _use_patterns(search)
        return
    relaxation, sweeps, policy_gains = None, _FIRST_SWEEPS, True
    while sweeps <= _MOST_SWEEPS and not search.is_over:
        objective = search.objective
        if policy_gains:
            _cool(search, random_start(search), sweeps, MELTED)
        relaxation = relaxation or Relaxation(search, search.model.activity)
        relaxation.tighten(2 * sweeps)
        # A round three times as long gains about a third of what the last one did.
        policy_gains = sweeps == _FIRST_SWEEPS or (
            search.objective - objective > 3 * search.worthwhile
        )
        if not search.is_over and search.widen(relaxation.unlisted):
            relaxation, policy_gains = None, True
            search.rebuild(search.model.activity, search.policy)
        elif policy_gains or not relaxation.has_settled:
            sweeps *= 3
        else:
            break
    _restart(search)


def _restart(search: Search) -> None:
    """Among few files luck counts for more than slow cooling, and many tries are cheap."""
    tries = min(_MOST_RESTARTS, int(_RESTART_STEPS / search.working.steps))
    _cool_briefly(search, lambda: random_start(search), tries)


def _use_patterns(search: Search) -> None:
    """The pattern program's solution is nearly whole, so draws from it are very good starts."""
    program = PatternProgram(search, search.model.activity)
    program.solve()
    if search.is_over:
        return
    search.rebuild(search.model.activity, search.policy + program.marginals())
    _cool_briefly(search, lambda: search.working.from_policy(program.drawn()), _MOST_RESTARTS)


def _cool_briefly(search: Search, new_start: Callable[[], Floats], tries: int) -> None:
    for attempt in range(tries):
        if search.is_over:
            return
        x = new_start()
        if attempt % 5 > 2:
            best_sweep(blurred(search), x)
            _cool(search, x, 0, LUKEWARM)
        else:
            _cool(search, x, attempt % 3 * _FIRST_SWEEPS, LUKEWARM / (1 + attempt % 4))


def _cool(search: Search, x: Floats, sweeps: int, first_rate: float) -> None:
    working = search.working
    guide = working.favouring_held(_GUIDING_LOYALTY) if search.constraints.current.nnz else working
    anneal(search, guide, x, sweeps, first_rate)
    settle(search, working, x, best_sweep)
    search.offer(x, search.mean_utility(x))
