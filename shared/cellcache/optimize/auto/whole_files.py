"""The best contents in whole files, where sizes or budgets make the best probabilities split some."""

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack, vstack

from cellcache.arrays import Floats, Offsets, Sparse
from cellcache.compiled import kernel
from cellcache.optimize.auto import highs
from cellcache.optimize.auto.candidates import Pairs
from cellcache.optimize.auto.sweeps import marginal_gains
from cellcache.optimize.auto.working_set import Terms, WorkingSet
from cellcache.optimize.knapsack import ROUNDING
from cellcache.optimize.monitor import Monitor

_KNAPSACK_STEPS = 50_000


def whole_sweep(working: WorkingSet, x: Floats, loyalty: float = 0.0) -> float:
    """Give each site the best whole-file reply that a short search finds, and return the gain.

    `x` must be whole and feasible. A file that the site holds counts `loyalty` times its gain extra.
    """
    pairs, terms, gains = working.pairs, working.terms, np.zeros(len(working.pairs.room))
    working.layout.site_rounds.run(
        lambda sites: _whole_replies(
            pairs, terms, working.solo, working.overlap, x, loyalty, gains, sites
        ),
        2 * working.steps + _KNAPSACK_STEPS * len(gains),
    )
    return float(gains.sum())


@kernel
def _whole_replies(
    pairs: Pairs,
    terms: Terms,
    solo: Floats,
    overlap: Floats,
    x: Floats,
    loyalty: float,
    gains: Floats,
    sites: Offsets,
) -> None:
    for site in sites:
        gain = marginal_gains(pairs, terms, solo, overlap, x, site)
        low, held = pairs.first_held[site], pairs.first_new[site] - pairs.first_held[site]
        size, chosen = pairs.size[low : low + len(gain)], x[low : low + len(gain)]
        worth = gain.copy()
        for item in range(len(gain)):
            worth[item] *= 1 + loyalty * (item < held)
            gains[site] -= gain[item] * chosen[item]
        _knapsack(worth, size, held, pairs.room[site], pairs.budget[site], chosen)
        for item in range(len(gain)):
            gains[site] += gain[item] * chosen[item]


@kernel
def _knapsack(
    worth: Floats, size: Floats, held: int, room: float, budget: float, chosen: Floats
) -> None:
    """Improve on `chosen` by depth-first branch and bound, which varies the marginal files first."""
    cost, best = np.empty(len(worth)), 0.0
    for item in range(len(worth)):
        cost[item] = -worth[item] / size[item]
        best += worth[item] * chosen[item]
    order = np.argsort(cost, kind="mergesort")
    best *= 1 + 1e-9
    slack = ROUNDING * room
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


def whole_program(working: WorkingSet) -> highs.Highs:
    """The working set as a mixed-integer program. A column for each pair, then each term."""
    pairs, term_count = working.pairs, len(working.overlap)
    site = np.repeat(np.arange(len(pairs.room)), np.diff(pairs.start))
    pair = np.arange(len(site))
    unit = pairs.size.mean()

    def load(first: Offsets) -> Sparse:
        return csr_array((pairs.size / unit * (pair >= first[site]), (site, pair)))

    loads = vstack([load(pairs.first_held), load(pairs.first_new)])
    rows = vstack(
        [
            hstack([loads, csr_array((loads.shape[0], term_count))]),
            hstack([_term_members(working), -eye_array(term_count)]),
        ]
    )
    upper = np.concatenate([pairs.room / unit, pairs.budget / unit, np.ones(term_count)])
    program = highs.maximiser(np.full(len(upper), -np.inf), upper)
    gain = np.append(working.solo, -working.overlap)
    most = np.append(np.ones(len(site)), np.full(term_count, np.inf))
    most[pairs.start[1:] - 1] = 0
    least = np.append(working.pinned_only(), np.zeros(term_count))
    highs.add_columns(program, gain / (working.solo.mean() or 1), least, most, rows)
    highs.make_whole(program, len(site))
    return program


def branch_and_cut(working: WorkingSet, start: Floats, nodes: int, monitor: Monitor) -> Floats:
    """HiGHS's best contents within `nodes` nodes, from the contents `start`."""
    program = whole_program(working)
    program.setOptionValue("mip_max_nodes", nodes)
    program.setOptionValue("mip_rel_gap", 1e-3)
    values = np.append(start, (_term_members(working) @ start - 1).clip(min=0))
    program.setSolution(len(values), np.arange(len(values), dtype=np.int32), values)
    solution = highs.run(program, monitor)
    return start if solution is None else np.round(solution.col_value[: len(start)])


def _term_members(working: WorkingSet) -> Sparse:
    """(terms, pairs)"""
    terms = working.terms
    set_size = np.repeat(np.diff(terms.members.start), np.diff(terms.start))
    place, term = np.nonzero(np.arange(len(terms.pair))[:, None] < set_size)
    return csr_array(
        (np.ones(len(term)), (term, terms.pair[place, term])),
        shape=(len(set_size), len(working.solo)),
    )
