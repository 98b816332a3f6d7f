"""Improving the sites one after another.

The gain is linear in one site's probabilities. Its best reply to the others is thus a knapsack,
and a soft reply is a projection.
"""

import numpy as np

from cellcache.arrays import Floats, Offsets
from cellcache.compiled import kernel
from cellcache.optimize.knapsack import fill_split
from cellcache.optimize.working_set.candidates import Pairs
from cellcache.optimize.working_set.objective import WorkingSet
from cellcache.optimize.working_set.projection import project
from cellcache.optimize.working_set.terms import Terms

# Room that nothing else gains from goes to files that someone in reach wants.
_TIE_BREAK = 1e-9
_DUST = 1e-7


def soft_sweep(
    working: WorkingSet, x: Floats, memory: float, step: Floats, rate: float, prices: Floats
) -> None:
    """Move each site to the projection of `memory * x + (1 - memory) / 2 + rate * step * gain`.

    With memory 1 that is a gradient step. With memory 0 it is a reply at the temperature 1 / rate,
    which hardens into the best reply as the rate grows.
    """
    pairs, terms = working.pairs, working.terms
    working.layout.site_rounds.run(
        lambda sites: _soft_replies(
            pairs, terms, working.solo, working.overlap, x, memory, step, rate, prices, sites
        ),
        2 * working.steps,
    )


def feasible(working: WorkingSet, x: Floats) -> Floats:
    """The nearest probabilities that keep every limit, without the dust near 0 and 1."""
    x = x.clip(working.pinned_only(), 1)
    x[x < _DUST] = 0
    # Certain files resist a million times harder, so that rounding is taken from the others.
    step = np.where(x > 1 - _DUST, 1e-6, 1.0) / working.pairs.size
    x[x > 1 - _DUST] = 1
    _nearest(working.pairs, step, x)
    x[x > 1 - 1e-12] = 1
    return x


def best_sweep(working: WorkingSet, x: Floats) -> float:
    """Give each site its best reply, and return the gain."""
    pairs, terms, gains = working.pairs, working.terms, np.zeros(len(working.pairs.room))
    working.layout.site_rounds.run(
        lambda sites: _best_replies(pairs, terms, working.solo, working.overlap, x, gains, sites),
        2 * working.steps,
    )
    return float(gains.sum())


@kernel
def marginal_gains(
    pairs: Pairs, terms: Terms, solo: Floats, overlap: Floats, x: Floats, site: int
) -> Floats:
    """The gradient for the site's free pairs: what each file adds to the other sites' contents."""
    first = np.uint32(pairs.start[site])
    gain = solo[first : pairs.start[site + 1]].copy()
    memberships, members = terms.memberships, terms.members
    for entry in range(memberships.start[site], memberships.start[site + 1]):
        group, place = memberships.column[entry], int(memberships.value[entry])
        low, high = terms.start[group], terms.start[group + 1]
        if low == high:
            continue
        size = members.start[group + 1] - members.start[group]
        own, weight = terms.pair[place, low:high], overlap[low:high]
        second = terms.pair[(place + 1) % size, low:high]
        # Sets of two and three are nearly all, and worth loops of their own.
        if size == 2:
            for term in range(len(own)):
                gain[own[term] - first] -= weight[term] * x[second[term]]
        elif size == 3:
            third = terms.pair[(place + 2) % size, low:high]
            for term in range(len(own)):
                missed = (1 - x[second[term]]) * (1 - x[third[term]])
                gain[own[term] - first] -= weight[term] * (1 - missed)
        else:
            for term in range(len(own)):
                missed = 1.0
                for other in range(size):
                    missed *= 1 if other == place else 1 - x[terms.pair[other, low + term]]
                gain[own[term] - first] -= weight[term] * (1 - missed)
    return gain[pairs.first_held[site] - first : -1]


@kernel
def _soft_replies(
    pairs: Pairs,
    terms: Terms,
    solo: Floats,
    overlap: Floats,
    x: Floats,
    memory: float,
    step: Floats,
    rate: float,
    prices: Floats,
    sites: Offsets,
) -> None:
    for site in sites:
        wish = marginal_gains(pairs, terms, solo, overlap, x, site)
        slope, low = np.empty(len(wish)), pairs.first_held[site]
        for item in range(len(wish)):
            pair = np.uint64(low + item)
            slope[item] = rate * step[pair] * pairs.size[pair]
            wish[item] = memory * x[pair] + (1 - memory) / 2 + rate * step[pair] * wish[item]
        project(pairs, site, wish, slope, 0.0, prices[site], x)


@kernel
def _nearest(pairs: Pairs, step: Floats, x: Floats) -> None:
    for site in range(len(pairs.room)):
        low, high = pairs.first_held[site], pairs.start[site + 1] - 1
        slope = np.empty(high - low)
        for item in range(high - low):
            slope[item] = step[low + item] * pairs.size[low + item]
        project(pairs, site, x[low:high].copy(), slope, 0.0, np.zeros(3), x)


@kernel
def _best_replies(
    pairs: Pairs,
    terms: Terms,
    solo: Floats,
    overlap: Floats,
    x: Floats,
    gains: Floats,
    sites: Offsets,
) -> None:
    for site in sites:
        gain = marginal_gains(pairs, terms, solo, overlap, x, site)
        low, held = pairs.first_held[site], pairs.first_new[site] - pairs.first_held[site]
        size, density = pairs.size[low : low + len(gain)], np.empty(len(gain))
        for item in range(len(gain)):
            # Between equals, what is there stays: rounding must not make sweeps cycle.
            worth = gain[item] + _TIE_BREAK * solo[low + item] * (1 + x[low + item])
            density[item] = worth / size[item]
        amounts = fill_split(density, size, held, pairs.room[site], pairs.budget[site])
        for item in range(len(gain)):
            chance = amounts[item] / size[item]
            gains[site] += gain[item] * (chance - x[low + item])
            x[low + item] = chance
