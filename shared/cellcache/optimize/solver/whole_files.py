"""The best contents in whole files, where the best probabilities split some files."""

import numpy as np

from cellcache.arrays import Floats, Offsets
from cellcache.compiled import kernel
from cellcache.optimize.knapsack import ROUNDING
from cellcache.optimize.solver.annealing import blurred, settle
from cellcache.optimize.solver.search import Search
from cellcache.optimize.working_set.best_response import marginal_gains
from cellcache.optimize.working_set.candidates import Pairs
from cellcache.optimize.working_set.objective import WorkingSet
from cellcache.optimize.working_set.terms import Terms

_KNAPSACK_STEPS = 20_000
_MOST_SHAKES, _SHAKING_STEPS = 400, 1e8


def best_whole_files(search: Search, chances: Floats) -> Floats:
    """Round `chances` by whole-file replies, then shake the result for as long as that is cheap."""
    working, rng = search.working, search.rng
    best = chances.copy()
    settle(search, working, best, whole_sweep)
    most = search.mean_utility(best)
    for shake in range(int(min(_MOST_SHAKES, _SHAKING_STEPS / _sweep_steps(working)))):
        if search.monitor.expired() or search.is_within_gap(most):
            break
        x = (best if shake % 4 else chances).copy()
        x[rng.random(len(x)) < rng.uniform(0.05, 0.5)] = 0
        x = np.maximum(x, working.pinned_only())
        whole_sweep(blurred(search), x)
        settle(search, working, x, whole_sweep)
        if (utility := search.mean_utility(x)) > most:
            best, most = x, utility
    return best


def _sweep_steps(working: WorkingSet) -> float:
    return 2 * working.steps + _KNAPSACK_STEPS * len(working.pairs.room)


def whole_sweep(working: WorkingSet, x: Floats) -> float:
    """Give each site the best whole-file reply that a short search finds, and return the gain."""
    pairs, terms, gains = working.pairs, working.terms, np.zeros(len(working.pairs.room))
    working.layout.site_rounds.run(
        lambda sites: _whole_replies(pairs, terms, working.solo, working.overlap, x, gains, sites),
        _sweep_steps(working),
    )
    return float(gains.sum())


@kernel
def _whole_replies(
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
        size, chosen = pairs.size[low : low + len(gain)], x[low : low + len(gain)]
        for item in range(len(gain)):
            gains[site] -= gain[item] * chosen[item]
        _knapsack(gain, size, held, pairs.room[site], pairs.budget[site], chosen)
        for item in range(len(gain)):
            gains[site] += gain[item] * chosen[item]


@kernel
def _knapsack(
    worth: Floats, size: Floats, held: int, room: float, budget: float, chosen: Floats
) -> None:
    """Improve on `chosen` by depth-first branch and bound, varying the marginal files first."""
    cost, slack = np.empty(len(worth)), ROUNDING * room
    best = load = fetched = 0.0
    for item in range(len(worth)):
        cost[item] = -worth[item] / size[item]
        chosen[item] = chosen[item] == 1
        best += worth[item] * chosen[item] * (1 + 1e-9)
        load += size[item] * chosen[item]
        fetched += size[item] * chosen[item] * (item >= held)
    if load > room + slack or fetched > budget + slack:
        chosen[:] = best = 0.0
    order = np.argsort(cost, kind="mergesort")
    path, depth = np.empty(len(worth), dtype=np.int64), 0
    rank, total, steps = 0, 0.0, 0
    while True:
        while rank < len(order) and cost[order[rank]] < 0:
            item = order[rank]
            fillable = room if held else min(room, budget)
            if total - cost[item] * fillable <= best:
                break
            if size[item] <= (room if item < held else min(room, budget)) + slack:
                path[depth], depth = rank, depth + 1
                total, room = total + worth[item], room - size[item]
                budget -= size[item] * (item >= held)
            rank, steps = rank + 1, steps + 1
        if total > best:
            best = total * (1 + 1e-9)
            chosen[:] = 0
            for taken in path[:depth]:
                chosen[order[taken]] = 1
        if depth == 0 or steps > _KNAPSACK_STEPS + len(order):
            return
        depth -= 1
        item, rank = order[path[depth]], path[depth] + 1
        total, room = total - worth[item], room + size[item]
        budget += size[item] * (item >= held)
