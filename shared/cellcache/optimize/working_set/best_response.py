"""Block coordinate ascent: improve one site at a time while the others stay fixed.

The gain is linear in one site's probabilities, and its slopes are the marginal gains

    g[p] = standalone[p] - fill_cost[p] - sum_{t with p} overlap[t] * P(another pair of t is cached)

So a site's best response is a knapsack, and with a quadratic penalty it is a projection. A sweep
updates every site once, and changes x, of shape (pairs,), in place.
"""

from functools import partial

import numpy as np

from cellcache.arrays import Floats, Offsets
from cellcache.compiled import kernel
from cellcache.optimize.constraints import PROBABILITY_TOLERANCE
from cellcache.optimize.knapsack import (
    MAX_BRANCH_NODES,
    branch_and_bound,
    fill_fractional,
    lowest_price,
)
from cellcache.optimize.working_set.candidates import Pairs
from cellcache.optimize.working_set.objective import WorkingSet
from cellcache.optimize.working_set.terms import Terms

_TIE_BREAK = 1e-9


def best_sweep(working: WorkingSet, x: Floats, *, whole_files: bool = False) -> float:
    """Give each site its best response, and return the total gain."""
    gains = np.zeros(len(working.pairs.room))
    work = partial(_best_responses, working.pairs, working.terms, x, whole_files, gains)
    working.topology.site_colouring.run(work, sweep_cost(working, whole_files=whole_files))
    return float(gains.sum())


def sweep_cost(working: WorkingSet, *, whole_files: bool = False) -> float:
    return 2 * working.cost + whole_files * MAX_BRANCH_NODES * len(working.pairs.room)


def smoothed_sweep(
    working: WorkingSet, x: Floats, inertia: float, step: Floats, rate: float, prices: Floats
) -> None:
    """Move each site to the projection of `inertia * x + (1 - inertia) / 2 + rate * step * g`.

    With inertia 1, that is a projected gradient step. With inertia 0, it is the smoothed best
    response at the inverse temperature `rate`. `prices`, of shape (sites, 3), is for `project`.
    """
    work = partial(_smooth_responses, working.pairs, working.terms, x, inertia, step, rate, prices)
    working.topology.site_colouring.run(work, sweep_cost(working))


def nearest_feasible(working: WorkingSet, x: Floats) -> Floats:
    """Round the values next to 0 and 1, and project the result onto the limits."""
    x, size = x.clip(working.is_pinned, 1), working.pairs.size
    is_certain = x > 1 - PROBABILITY_TOLERANCE
    x[x < PROBABILITY_TOLERANCE], x[is_certain] = 0, 1
    # Certain files get a tiny step, so that a small excess is taken from the other files.
    step = np.where(is_certain, 1e-6, 1.0) / size
    _project_sites(working.pairs, step * size, x)
    x[x > 1 - 1e-12] = 1
    return x


@kernel
def marginal_gains(pairs: Pairs, terms: Terms, x: Floats, site: int) -> Floats:
    """g for the site's free pairs, which are all but the pinned ones and the sentinel."""
    first = np.uint32(pairs.start[site])
    stop = pairs.start[site + 1]
    gain = pairs.standalone[first:stop] - pairs.fill_cost[first:stop]
    memberships, members = terms.memberships, terms.members
    for entry in range(memberships.start[site], memberships.start[site + 1]):
        site_set, k = memberships.column[entry], int(memberships.value[entry])
        low, high = terms.start[site_set], terms.start[site_set + 1]
        if low == high:
            continue
        size = members.start[site_set + 1] - members.start[site_set]
        own, overlap = terms.pair[k, low:high], terms.overlap[low:high]
        second = terms.pair[(k + 1) % size, low:high]
        # Nearly all sets have two or three sites, so those get faster loops of their own.
        if size == 2:
            for term in range(len(own)):
                gain[own[term] - first] -= overlap[term] * x[second[term]]
        elif size == 3:
            third = terms.pair[(k + 2) % size, low:high]
            for term in range(len(own)):
                missed = (1 - x[second[term]]) * (1 - x[third[term]])
                gain[own[term] - first] -= overlap[term] * (1 - missed)
        else:
            for term in range(len(own)):
                missed = 1.0
                for other in range(size):
                    missed *= 1 if other == k else 1 - x[terms.pair[other, low + term]]
                gain[own[term] - first] -= overlap[term] * (1 - missed)
    return gain[pairs.first_held[site] - first : -1]


@kernel
def project(
    pairs: Pairs, site: int, target: Floats, slope: Floats, floor: float, prices: Floats, x: Floats
) -> None:
    """Set the site's free pairs to clip(target - price * slope, 0, 1) at the lowest feasible price.

    New files pay at least `floor`, and more than held files if the fill budget binds. `prices`
    keeps the site's last prices for all, new and held files, as the next call's first guesses.
    """
    low, high = pairs.first_held[site], pairs.start[site + 1] - 1
    size, held = pairs.size[low:high], pairs.first_new[site] - low
    room, budget = pairs.room[site], pairs.budget[site]
    prices[0] = held_price = new_price = lowest_price(target, slope, size, room, floor, prices[0])
    if budget < room:
        prices[1] = lowest_price(target[held:], slope[held:], size[held:], budget, floor, prices[1])
        if prices[1] >= new_price:
            left = room - budget
            prices[2] = lowest_price(target[:held], slope[:held], size[:held], left, 0.0, prices[2])
            held_price, new_price = min(prices[1], prices[2]), prices[1]
    for item in range(high - low):
        price = held_price if item < held else new_price
        x[low + item] = min(1.0, max(0.0, target[item] - price * slope[item]))


@kernel
def _project_sites(pairs: Pairs, slope: Floats, x: Floats) -> None:
    for site in range(len(pairs.room)):
        low, high = pairs.first_held[site], pairs.start[site + 1] - 1
        project(pairs, site, x[low:high].copy(), slope[low:high], 0.0, np.zeros(3), x)


@kernel
def _smooth_responses(
    pairs: Pairs,
    terms: Terms,
    x: Floats,
    inertia: float,
    step: Floats,
    rate: float,
    prices: Floats,
    sites: Offsets,
) -> None:
    for site in sites:
        target = marginal_gains(pairs, terms, x, site)
        slope, low = np.empty(len(target)), pairs.first_held[site]
        for item in range(len(target)):
            pair = np.uint64(low + item)
            slope[item] = rate * step[pair] * pairs.size[pair]
            target[item] = inertia * x[pair] + (1 - inertia) / 2 + rate * step[pair] * target[item]
        project(pairs, site, target, slope, 0.0, prices[site], x)


@kernel
def _best_responses(
    pairs: Pairs, terms: Terms, x: Floats, whole_files: bool, gains: Floats, sites: Offsets
) -> None:
    for site in sites:
        gain = marginal_gains(pairs, terms, x, site)
        low, held = pairs.first_held[site], pairs.first_new[site] - pairs.first_held[site]
        size, own = pairs.size[low : low + len(gain)], x[low : low + len(gain)]
        room, budget, before = pairs.room[site], pairs.budget[site], own.copy()
        if whole_files:
            branch_and_bound(gain, size, held, room, budget, own)
        else:
            density = np.empty(len(gain))
            for item in range(len(gain)):
                # Spare room goes to files that are requested nearby. In a tie the cached file
                # stays, so that rounding errors cannot make the sweeps cycle.
                tie_break = _TIE_BREAK * pairs.standalone[low + item] * (1 + own[item])
                density[item] = (gain[item] + tie_break) / size[item]
            for item, amount in enumerate(fill_fractional(density, size, held, room, budget)):
                own[item] = amount / size[item]
        for item in range(len(gain)):
            gains[site] += gain[item] * (own[item] - before[item])
