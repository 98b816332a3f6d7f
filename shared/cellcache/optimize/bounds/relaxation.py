"""An upper bound for networks of any size.

A term takes back at least `overlap * (sum x - 1)`, and at least 0. So for any rebate between 0 and
its overlap,

    gain(x) <= sum_t rebate[t] + sum_p (solo[p] - rebates of p's terms) * x[p]

and the right side is a knapsack for each site. Every choice of rebates gives a valid bound.
Primal-dual steps (Chambolle and Pock, with diagonal scaling) look for the best.
"""

import numpy as np

from cellcache.arrays import Floats
from cellcache.compiled import in_parts, kernel
from cellcache.optimize.knapsack import fill_split
from cellcache.optimize.solver.search import Search
from cellcache.optimize.working_set.candidates import Pairs
from cellcache.optimize.working_set.projection import project
from cellcache.optimize.working_set.terms import Terms

# The rebates' step over the probabilities'. Smaller is slower at first, and better in the end.
_BALANCE = 0.2
_STEPS_PER_CHECK = 8


class Relaxation:
    """Lowers the search's bound. Its working set must have been weighed with `user_weights`."""

    def __init__(self, search: Search, user_weights: Floats) -> None:
        if (user_weights > search.chosen_for).any():
            raise ValueError("The working set's cutoffs do not hold for these weights.")
        self._search, self._working = search, search.working
        working = search.working
        self._backhaul = float(user_weights @ search.model.backhaul_utility)
        self._x = working.from_policy(search.policy)
        self._ahead = self._x.copy()
        self._rebate = working.overlap / 2
        self._step = 1 / (_BALANCE * working.layout.largest_set * working.stiffness)
        self._prices = np.zeros((len(working.pairs.room), 3))
        self._checks, self._last_bound = 0, np.inf
        self.has_settled = False
        self.unlisted = np.zeros(len(working.pairs.room))
        """The part of the last bound that each site owes to files it does not consider."""

    def tighten(self, steps: int) -> None:
        """Take about that many steps, or fewer if the bound settles."""
        search = self._search
        for _ in range(0, steps, _STEPS_PER_CHECK):
            if self.has_settled:
                return
            for _ in range(_STEPS_PER_CHECK):
                if search.is_over:
                    return
                net_gain = self._advance()
            bound = self._backhaul + self._most_gain(net_gain)
            search.prove(bound)
            # The excess falls like 1 / checks, so about this much of it is left.
            left = abs(self._last_bound - bound) * self._checks if self._checks else np.inf
            self.has_settled = left <= 3 * search.worthwhile
            self._last_bound, self._checks = bound, self._checks + 1

    def _advance(self) -> Floats:
        working, rebate = self._working, self._rebate
        pairs, terms = working.pairs, working.terms
        in_parts(
            lambda first, stop: _move_rebates(
                terms, working.overlap, self._ahead, _BALANCE, rebate, first, stop
            ),
            len(terms.start) - 1,
            working.steps,
        )
        net_gain = working.solo - working.spread(rebate)
        in_parts(
            lambda first, stop: _move_pairs(
                pairs, net_gain, self._step, self._prices, self._x, self._ahead, first, stop
            ),
            len(pairs.room),
            8 * len(net_gain),
        )
        return net_gain

    def _most_gain(self, net_gain: Floats) -> float:
        pairs, listed = self._working.pairs, np.zeros(len(self.unlisted))
        in_parts(
            lambda first, stop: _knapsacks(pairs, net_gain, listed, self.unlisted, first, stop),
            len(pairs.room),
            8 * len(net_gain),
        )
        return float(self._rebate.sum() + listed.sum() + self.unlisted.sum())


@kernel
def _move_rebates(
    terms: Terms, overlap: Floats, x: Floats, rate: float, rebate: Floats, first: int, stop: int
) -> None:
    for group in range(first, stop):
        low, high = terms.start[group], terms.start[group + 1]
        most, rebates = overlap[low:high], rebate[low:high]
        last = terms.members.start[group + 1] - terms.members.start[group] - 1
        for place in range(last):
            pair = terms.pair[place, low:high]
            for term in range(len(pair)):
                rebates[term] += rate * most[term] * x[pair[term]]
        pair = terms.pair[last, low:high]
        for term in range(len(pair)):
            moved = rebates[term] + rate * most[term] * (x[pair[term]] - 1)
            rebates[term] = min(most[term], max(0.0, moved))


@kernel
def _move_pairs(
    pairs: Pairs,
    net_gain: Floats,
    step: Floats,
    prices: Floats,
    x: Floats,
    ahead: Floats,
    first: int,
    stop: int,
) -> None:
    for site in range(first, stop):
        low, high = pairs.first_held[site], pairs.start[site + 1] - 1
        wish, slope = np.empty(high - low), np.empty(high - low)
        for pair in range(low, high):
            wish[pair - low] = x[pair] + step[pair] * net_gain[pair]
            slope[pair - low] = step[pair] * pairs.size[pair]
            ahead[pair] = -x[pair]
        project(pairs, site, wish, slope, pairs.cutoff[site], prices[site], x)
        for pair in range(low, high):
            ahead[pair] += 2 * x[pair]


@kernel
def _knapsacks(
    pairs: Pairs, net_gain: Floats, best: Floats, unlisted: Floats, first: int, stop: int
) -> None:
    for site in range(first, stop):
        low, high = pairs.first_held[site], pairs.start[site + 1]
        size, density = pairs.size[low:high].copy(), np.empty(high - low)
        for item in range(high - low):
            density[item] = net_gain[low + item] / size[item]
        for pair in range(pairs.start[site], low):
            best[site] += net_gain[pair]
        # The blank stands for all the files left out.
        size[-1], density[-1] = pairs.room[site], pairs.cutoff[site]
        most, blank_amount = _knapsack(pairs, site, density, size)
        density[-1] = 0
        listed = _knapsack(pairs, site, density, size)[0] if blank_amount > 0 else most
        best[site] += listed
        unlisted[site] = most - listed


@kernel
def _knapsack(pairs: Pairs, site: int, density: Floats, size: Floats) -> tuple[float, float]:
    """The most that the site can gain, and how much of the last item that takes."""
    held = pairs.first_new[site] - pairs.first_held[site]
    amounts = fill_split(density, size, held, pairs.room[site], pairs.budget[site])
    total = 0.0
    for item in range(len(size)):
        total += density[item] * amounts[item]
    return total, amounts[-1]
