"""Keep the current files in place unless replacing them gains enough.

Held files get a retention bonus: a share of their standalone gain, added to their marginal gain.
Bonuses are tried from the largest down, until the policy is within the tolerated loss of the best.
"""

from collections.abc import Iterator

import numpy as np

from cellcache.arrays import Floats
from cellcache.optimize.constraints import SIZE_TOLERANCE
from cellcache.optimize.gap import relative_gap
from cellcache.optimize.solver.search import Search
from cellcache.optimize.working_set.objective import WorkingSet

_ANNEALING_SWEEPS = 12


def tolerated_loss(search: Search) -> float:
    """The share of the objective that may be given up to keep files in place.

    It is the requested gap. If that gap could not be proven, two searches may differ by more
    through chance alone, so it rises to half the proven gap, up to three times the requested one.
    """
    gap, target = relative_gap(search.objective, search.bound), search.target_gap
    return float(np.clip(gap / 2, target, 3 * target)) + 1e-12


def near_current(search: Search, best: Floats, *, whole_files: bool = False) -> Floats:
    """Probabilities that are about as good as `best`, and replace few of the current files."""
    working = search.working
    if not search.constraints.current.nnz:
        return best
    best_utility, loss = search.mean_utility(best), tolerated_loss(search)
    current = working.from_policy(search.constraints.current)
    for view, x in _starts(search, current, best):
        search.ascend(view, x, whole_files=whole_files)
        if relative_gap(utility := search.mean_utility(x), best_utility) <= loss:
            # The last solve stopped just short of a fixed point, so a tiny gain is expected.
            is_tiny = utility - search.mean_utility(current) <= search.negligible / 10
            if is_tiny and _fits(working, current):
                return current
            return _keep_in_spare_room(working, x)
        if search.monitor.expired():
            break
        # If files must move, leave a margin, or the next solve would move more of them.
        loss = tolerated_loss(search) / 2
    return _keep_in_spare_room(working, best)


def _fits(working: WorkingSet, x: Floats) -> bool:
    rows, limits = working.limit_rows()
    return bool((rows @ x <= limits * (1 + SIZE_TOLERANCE)).all())


def _starts(search: Search, current: Floats, best: Floats) -> Iterator[tuple[WorkingSet, Floats]]:
    for bonus in search.tuning.retention_bonuses:
        view = search.working.with_retention_bonus(bonus)
        yield view, current.copy()
        if not view.has_overlaps:
            continue
        annealed = current.copy()
        search.anneal(view, annealed, _ANNEALING_SWEEPS, search.tuning.warm_start_beta / 2)
        yield view, annealed
        yield view, best.copy()


def _keep_in_spare_room(working: WorkingSet, x: Floats) -> Floats:
    """A held file that gains nothing still stays as long as no other file needs its room."""
    size, site = working.pairs.size, working.pair_site
    spare = working.pairs.room - np.bincount(site, x * size * ~working.is_pinned)
    for pair in np.flatnonzero(~working.is_new & (x == 0) & (size <= spare[site])):
        if size[pair] <= spare[site[pair]]:
            spare[site[pair]] -= size[pair]
            x[pair] = 1
    return x
