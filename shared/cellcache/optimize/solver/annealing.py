"""Mean-field annealing: soft replies that harden slowly, so that neighbours share out the files."""

from collections.abc import Callable

import numpy as np

from cellcache.arrays import Floats
from cellcache.optimize.solver.search import Search
from cellcache.optimize.working_set.best_response import soft_sweep
from cellcache.optimize.working_set.objective import WorkingSet

# In units of a pair's stiffness, these hold for any problem. Below the first rate the replies have
# a single fixed point, so the start is forgotten; above the last, few files change any more.
MELTED, FROZEN = 0.7, 8.0
# Reheated this far, a start keeps its outline and loses its conflicts.
LUKEWARM = 4.0
_MAX_HARD_SWEEPS = 30
_MOST_BLUR = 0.4


def anneal(search: Search, working: WorkingSet, x: Floats, sweeps: int, first_rate: float) -> None:
    """Cool `x` in place."""
    step, prices = 1 / working.stiffness, np.zeros((len(working.pairs.room), 3))
    for rate in np.geomspace(first_rate, max(FROZEN, 2 * first_rate), sweeps):
        if search.monitor.expired():
            break
        soft_sweep(working, x, 0.0, step, rate, prices)


def settle(
    search: Search, working: WorkingSet, x: Floats, sweep: Callable[[WorkingSet, Floats], float]
) -> None:
    """Repeat `sweep` until it no longer gains. `x` ends feasible, even out of time."""
    # The first may lose, since it also makes `x` feasible.
    sweep(working, x)
    for _ in range(_MAX_HARD_SWEEPS):
        if search.monitor.expired() or sweep(working, x) <= search.negligible / 20:
            return


def blurred(search: Search) -> WorkingSet:
    """The working set with noise on its gains. No site alone can hand a file to another."""
    working = search.working
    noise = search.rng.lognormal(0, search.rng.uniform(0, _MOST_BLUR), len(working.solo))
    return working.with_solo(working.solo * noise)


def random_start(search: Search) -> Floats:
    working = search.working
    is_real = working.pairs.file < search.model.file_count
    return np.maximum(working.pinned_only(), 0.5 * search.rng.random(len(is_real)) * is_real)
