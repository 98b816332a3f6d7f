"""Making drawn contents keep their limits, and ranking them by usefulness."""

import numpy as np

from cellcache.arrays import Floats, Sparse
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.knapsack import fill_whole
from cellcache.optimize.limits import Limits
from cellcache.optimize.model import Model
from cellcache.optimize.rows import Rows
from cellcache.optimize.solution import Solution
from cellcache.optimize.working_set.best_response import marginal_gains
from cellcache.optimize.working_set.candidates import choose_pairs
from cellcache.optimize.working_set.objective import WorkingSet
from cellcache.optimize.working_set.terms import Layout

# Files beyond the policy's that a site may fill its spare room from.
_SPARE_FILES = 50


def fit_and_rank(
    model: Model, constraints: Constraints, solution: Solution, drawn: Sparse
) -> Sparse:
    """(sites, files) 1 at each site's most useful file, 2 at its next...

    With unequal sizes or a fill budget, a draw can break a limit that its probabilities keep. The
    limit wins: the site drops the least useful files, and fills the room left with files that fit.
    A file's use is what it adds to the other sites' contents, per unit of size.
    """
    is_draw = solution.contents is None and (solution.probabilities.data < 1).any()
    refill = is_draw and (constraints.has_budget or not constraints.has_equal_sizes)
    weights = model.activity if solution.user_weights is None else solution.user_weights
    counts = np.full(model.site_count, _SPARE_FILES if refill else 0)
    keep = Rows.of(solution.probabilities + drawn)
    pairs = choose_pairs(model, Limits.of(constraints), weights, counts, keep)
    working = WorkingSet(Layout(model), pairs)
    working.weigh(weights)

    x = working.from_policy(drawn)
    if is_draw:
        for site in range(model.site_count):
            _fit(working, x, site, refill)
    ranks = np.zeros(len(x))
    for site in range(model.site_count):
        low, high = pairs.start[site], pairs.start[site + 1] - 1
        # The operator wants the pinned files whatever they gain, so they come first.
        density = np.full(high - low, np.inf)
        density[pairs.first_held[site] - low :] = _density(working, x, site)
        cached = np.flatnonzero(x[low:high])
        order = np.lexsort((pairs.file[low + cached], -density[cached]))
        ranks[low + cached[order]] = np.arange(1, len(cached) + 1)
    return working.as_policy(ranks)


def _density(working: WorkingSet, x: Floats, site: int) -> Floats:
    pairs = working.pairs
    gain = marginal_gains(pairs, working.terms, working.solo, working.overlap, x, site)
    sizes = pairs.size[pairs.first_held[site] : pairs.start[site + 1] - 1]
    return np.asarray(gain.clip(min=0) / sizes)


def _fit(working: WorkingSet, x: Floats, site: int, refill: bool) -> None:
    pairs = working.pairs
    free = slice(pairs.first_held[site], pairs.start[site + 1] - 1)
    held = pairs.first_new[site] - free.start
    density = _density(working, x, site)
    usefulness = density / (density.max(initial=0) or 1)
    # Drawn files go first; then those that are there already, which cost no fetch.
    spare = (usefulness + (np.arange(len(density)) < held) * (usefulness > 0)) * refill
    priority = np.where(x[free] > 0, 3 + usefulness, spare)
    x[free] = fill_whole(priority, pairs.size[free], held, pairs.room[site], pairs.budget[site])
