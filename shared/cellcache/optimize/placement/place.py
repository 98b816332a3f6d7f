"""Turn a solution into each site's contents: draw them, repair them, and rank them.

With unequal sizes or a fill budget, a draw can break a limit that its probabilities keep on
average. The site then drops its least useful files, and greedily fills the room that is left. A
file's usefulness is its marginal gain, given the other sites' contents, per unit of size. Spare
room stays empty unless that gain exceeds the cost of the file's fill.
"""

from collections.abc import Sequence

import numpy as np

from cellcache.arrays import Floats, Sparse
from cellcache.compiled import check_before
from cellcache.optimize.constraints import Constraints, Limits
from cellcache.optimize.knapsack import fill_greedy
from cellcache.optimize.model import Model, Solution
from cellcache.optimize.placement.sampling import draw_contents
from cellcache.optimize.rows import Rows
from cellcache.optimize.working_set.best_response import marginal_gains
from cellcache.optimize.working_set.candidates import choose_pairs
from cellcache.optimize.working_set.objective import WorkingSet
from cellcache.optimize.working_set.terms import Topology
from cellcache.schemas.base import Notice
from cellcache.schemas.problem import SolverSettings

# How many files beyond those of the policy a site considers for its spare room.
_SPARE_FILES = 50
# Warn if this share of the policy's cache space goes to files that no draw can hold.
_UNPLACEABLE_SHARE = 0.05


def place(
    model: Model,
    constraints: Constraints,
    solution: Solution,
    site_ids: Sequence[str],
    settings: SolverSettings,
) -> Sparse:
    """(sites, files) Contents within every limit: 1 at a site's most useful file, 2 next..."""
    policy, contents = solution.probabilities, solution.contents
    is_random = contents is None and (policy.data < 1).any()
    if contents is None:
        contents = draw_contents(policy, constraints, site_ids, model.demand.file_ids, settings)
    refill = is_random and (constraints.has_budget or not constraints.has_equal_sizes)
    weights = model.activity if solution.user_weights is None else solution.user_weights
    counts = np.full(model.site_count, _SPARE_FILES if refill else 0)
    if constraints.fill_cost is not None and model.fairness_weight > 0:
        # Fixed weights overstate what a file adds to the tail, so only the policy's files qualify.
        weights, counts = weights / weights.sum(), 0 * counts
    pairs = choose_pairs(model, Limits.of(constraints), weights, counts, Rows.of(policy + contents))
    working = WorkingSet(Topology(model), pairs)
    working.set_weights(weights)

    x = working.from_policy(contents)
    if is_random:
        for site in range(model.site_count):
            check_before(working.cost)
            repair(working, x, site, refill=refill)
    ranks = np.zeros(len(x))
    for site in range(model.site_count):
        check_before(working.cost)
        low, high = pairs.start[site], pairs.start[site + 1] - 1
        # The operator wants the pinned files whatever they gain, so they come first.
        density = np.full(high - low, np.inf)
        density[pairs.first_held[site] - low :] = _density(working, x, site, is_net=False)
        cached = np.flatnonzero(x[low:high])
        order = np.lexsort((pairs.file[low + cached], -density[cached]))
        ranks[low + cached[order]] = np.arange(1, len(cached) + 1)
    return working.as_policy(ranks)


def _density(working: WorkingSet, x: Floats, site: int, *, is_net: bool) -> Floats:
    pairs = working.pairs
    free = slice(pairs.first_held[site], pairs.start[site + 1] - 1)
    gain = marginal_gains(pairs, working.terms, x, site) + (0 if is_net else pairs.fill_cost[free])
    return np.asarray(gain.clip(min=0) / pairs.size[free])


def repair(working: WorkingSet, x: Floats, site: int, *, refill: bool) -> None:
    """Drop the site's least useful files until the rest fit. `refill` then uses any spare room."""
    pairs = working.pairs
    free = slice(pairs.first_held[site], pairs.start[site + 1] - 1)
    held = pairs.first_new[site] - free.start
    density = _density(working, x, site, is_net=True)
    usefulness = density / (density.max(initial=0) or 1)
    # Drawn files go first, then useful held files, which need no fetch, and then new ones.
    spare = (usefulness + (np.arange(len(density)) < held) * (usefulness > 0)) * refill
    priority = np.where(x[free] > 0, 3 + usefulness, spare)
    x[free] = fill_greedy(priority, pairs.size[free], held, pairs.room[site], pairs.budget[site])


def placement_warnings(constraints: Constraints, solution: Solution) -> list[Notice]:
    """Warn if files are so large for the caches that draws cannot follow the probabilities."""
    if solution.contents is not None:
        return []
    policy = solution.probabilities.tocoo()
    sizes, is_certain = constraints.file_sizes[policy.col], policy.data == 1
    room = constraints.capacity - np.bincount(policy.row, sizes * is_certain, policy.shape[0])
    is_unplaceable = ~is_certain & (sizes > room[policy.row] * (1 + 1e-6))
    share = (policy.data * sizes) @ is_unplaceable / (policy.data @ sizes or 1)
    if share < _UNPLACEABLE_SHARE:
        return []
    message = (
        f"{share:.0%} of the policy's cache space goes to files that do not fit whole beside the "
        "files it always caches. Placements will fall short of the policy, also on average: "
        "compare `placed`."
    )
    return [Notice(code="files_large_for_caches", message=message)]
