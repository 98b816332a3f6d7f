"""Not moving files for a negligible gain."""

from collections.abc import Callable, Iterator

import numpy as np

from cellcache.arrays import Floats
from cellcache.optimize.knapsack import ROUNDING
from cellcache.optimize.solver.annealing import LUKEWARM, anneal, settle
from cellcache.optimize.solver.search import Search
from cellcache.optimize.working_set.objective import WorkingSet

# By how much a new file must beat the one it would replace; the steadiest first.
_LOYALTIES = (0.25, 0.05, 0.01)
_REHEATED_SWEEPS = 12


def affordable_loss(search: Search) -> float:
    """The share of the objective to give up for steadiness.

    It is the gap that was asked for. Where no such gap could be proven, two searches may differ by
    more than that through luck alone, and up to three times as much is allowed.
    """
    return float(np.clip(search.gap / 2, search.target_gap, 3 * search.target_gap)) + 1e-12


def near_current(
    search: Search, best: Floats, sweep: Callable[[WorkingSet, Floats], float]
) -> Floats:
    """Probabilities about as good as `best` that replace few of the current files."""
    working = search.working
    if search.constraints.current.nnz:
        most, loss = search.mean_utility(best), affordable_loss(search)
        current = working.from_policy(search.constraints.current)
        for view, x in _starts(search, current, best):
            settle(search, view, x, sweep)
            if (utility := search.mean_utility(x)) >= most * (1 - loss):
                # Last night's sweeps stopped just short of a fixed point, and that is no news.
                is_trifle = utility - search.mean_utility(current) <= search.negligible / 10
                return current if is_trifle and _fits(working, current) else _topped_up(working, x)
            if search.monitor.expired():
                break
            # Once files do move, leave a margin, or the next night would move more.
            loss = affordable_loss(search) / 2
    return _topped_up(working, best)


def _fits(working: WorkingSet, x: Floats) -> bool:
    rows, limits = working.limit_rows()
    return bool((rows @ x <= limits * (1 + ROUNDING)).all())


def _starts(search: Search, current: Floats, best: Floats) -> Iterator[tuple[WorkingSet, Floats]]:
    for loyalty in _LOYALTIES:
        view = search.working.favouring_held(loyalty)
        yield view, current.copy()
        reheated = current.copy()
        anneal(search, view, reheated, _REHEATED_SWEEPS, LUKEWARM / 2)
        yield view, reheated
        yield view, best.copy()


def _topped_up(working: WorkingSet, x: Floats) -> Floats:
    """A held file that gains nothing still stays while nothing needs its room."""
    pairs, site = working.pairs, working.pair_site
    pair = np.arange(len(x))
    is_free = pair >= pairs.first_held[site]
    spare = pairs.room - np.bincount(site, x * pairs.size * is_free)
    dropped = is_free & (pair < pairs.first_new[site]) & (x == 0) & (pairs.size <= spare[site])
    for held in np.flatnonzero(dropped):
        if pairs.size[held] <= spare[site[held]]:
            spare[site[held]] -= pairs.size[held]
            x[held] = 1
    return x
