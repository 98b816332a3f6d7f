"""An upper bound for networks of any size: the Lagrangian dual of the concave relaxation.

In `working_set/objective.py`, P[t] <= min(1, sum_{p in t} x[p]). So for any Lagrange multipliers
of shape (terms,) with 0 <= multiplier[t] <= overlap[t],

    gain(x) <= sum_t multiplier[t] + sum_p net_gain[p] * x[p]
    net_gain[p] = standalone[p] - fill_cost[p] - sum_{t with p} multiplier[t]

The maximum of the right side is one fractional knapsack per site, in which excluded files count
at the site's cutoff. All such multipliers give a valid bound. The primal-dual method of Chambolle
and Pock, with diagonal preconditioning, searches for those that give the lowest.
"""

from functools import partial

import numpy as np

from cellcache.arrays import Floats, Sparse
from cellcache.compiled import in_parallel, kernel
from cellcache.optimize.knapsack import fill_fractional
from cellcache.optimize.working_set.best_response import project
from cellcache.optimize.working_set.candidates import Pairs
from cellcache.optimize.working_set.objective import WorkingSet
from cellcache.optimize.working_set.terms import Terms


class Relaxation:
    """A bound on `working.gain`. The cutoffs must be valid for the working set's weights."""

    def __init__(self, working: WorkingSet, start: Sparse, dual_step: float) -> None:
        self._working, self._dual_step = working, dual_step
        self._x = working.from_policy(start)
        self._extrapolated = self._x.copy()
        self.multiplier = working.terms.overlap / 2
        self._step = 1 / (dual_step * working.topology.largest_set * working.curvature)
        self._prices = np.zeros((working.model.site_count, 3))
        self.excluded_gain = np.zeros(working.model.site_count)
        """(sites,) The part of the last bound that comes from files that are not candidates."""
        self.group_bounds = np.full(working.topology.group_count, np.inf)
        """(groups,) The parts of the last bound, each of which holds for its group of sites."""

    def step(self) -> None:
        """Take one dual and one primal step."""
        working, pairs, terms = self._working, self._working.pairs, self._working.terms
        dual = partial(_dual_step, terms, self._extrapolated, self._dual_step, self.multiplier)
        in_parallel(dual, len(terms.start) - 1, working.cost)
        state = self._prices, self._x, self._extrapolated
        primal = partial(_primal_step, pairs, self._net_gain(), self._step, *state)
        in_parallel(primal, len(pairs.room), 8 * len(pairs.file))

    def bound(self) -> float:
        """The dual value at the current multipliers."""
        pairs, candidate_gain = self._working.pairs, np.zeros(len(self.excluded_gain))
        work = partial(_knapsacks, pairs, self._net_gain(), candidate_gain, self.excluded_gain)
        in_parallel(work, len(pairs.room), 8 * len(pairs.file))
        topology, start = self._working.topology, self._working.terms.start
        has_terms = np.flatnonzero(np.diff(start))
        by_set = np.add.reduceat(self.multiplier, start[has_terms])
        self.group_bounds = np.bincount(
            np.append(topology.site_group, topology.set_group[has_terms]),
            np.append(candidate_gain + self.excluded_gain, by_set),
        )
        return float(self.multiplier.sum() + candidate_gain.sum() + self.excluded_gain.sum())

    def prices(self) -> Floats:
        """(2, sites) The last step's prices of a unit of room, and of a unit of fill budget."""
        pairs, (common, new, held) = self._working.pairs, self._prices.T
        binds = (pairs.budget < pairs.room) & (new >= common)
        room = np.where(binds, np.minimum(new, held), common)
        return np.stack([room, np.where(binds, new - room, 0)])

    def _net_gain(self) -> Floats:
        pairs = self._working.pairs
        gain = pairs.standalone - self._working.sum_over_terms(self.multiplier)
        gain -= pairs.fill_cost
        return gain


@kernel
def _dual_step(
    terms: Terms, x: Floats, rate: float, multiplier: Floats, first: int, stop: int
) -> None:
    """Add rate * overlap[t] * (sum_{p in t} x[p] - 1) to each multiplier, and clip it."""
    for site_set in range(first, stop):
        low, high = terms.start[site_set], terms.start[site_set + 1]
        overlap, own = terms.overlap[low:high], multiplier[low:high]
        last = terms.members.start[site_set + 1] - terms.members.start[site_set] - 1
        for k in range(last):
            pair = terms.pair[k, low:high]
            for term in range(len(pair)):
                own[term] += rate * overlap[term] * x[pair[term]]
        pair = terms.pair[last, low:high]
        for term in range(len(pair)):
            moved = own[term] + rate * overlap[term] * (x[pair[term]] - 1)
            own[term] = min(overlap[term], max(0.0, moved))


@kernel
def _primal_step(
    pairs: Pairs,
    net_gain: Floats,
    step: Floats,
    prices: Floats,
    x: Floats,
    extrapolated: Floats,
    first: int,
    stop: int,
) -> None:
    """Take a projected gradient step, and set `extrapolated` to 2 * new x - old x."""
    for site in range(first, stop):
        low, high = pairs.first_held[site], pairs.start[site + 1] - 1
        target, slope = np.empty(high - low), np.empty(high - low)
        for pair in range(low, high):
            target[pair - low] = x[pair] + step[pair] * net_gain[pair]
            slope[pair - low] = step[pair] * pairs.size[pair]
            extrapolated[pair] = -x[pair]
        project(pairs, site, target, slope, pairs.cutoff[site], prices[site], x)
        for pair in range(low, high):
            extrapolated[pair] += 2 * x[pair]


@kernel
def _knapsacks(
    pairs: Pairs, net_gain: Floats, gain: Floats, excluded_gain: Floats, first: int, stop: int
) -> None:
    """Each site's best net gain from its candidates, and what excluded files could add to it."""
    for site in range(first, stop):
        low, high = pairs.first_held[site], pairs.start[site + 1]
        size, density = pairs.size[low:high].copy(), np.empty(high - low)
        for item in range(high - low):
            density[item] = net_gain[low + item] / size[item]
        for pinned in range(pairs.start[site], low):
            gain[site] += net_gain[pinned]
        # The sentinel stands for all excluded files: enough to fill the cache, at the cutoff.
        size[-1], density[-1] = pairs.room[site], pairs.cutoff[site]
        total, excluded_amount = _knapsack(pairs, site, density, size)
        density[-1] = 0
        without = _knapsack(pairs, site, density, size)[0] if excluded_amount > 0 else total
        gain[site] += without
        excluded_gain[site] = total - without


@kernel
def _knapsack(pairs: Pairs, site: int, density: Floats, size: Floats) -> tuple[float, float]:
    """The optimal value, and the amount of the last item in the solution."""
    held = pairs.first_new[site] - pairs.first_held[site]
    amounts = fill_fractional(density, size, held, pairs.room[site], pairs.budget[site])
    total = 0.0
    for item in range(len(size)):
        total += density[item] * amounts[item]
    return total, amounts[-1]
