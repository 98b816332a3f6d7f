"""Choose the candidate files of each site.

By submodularity, a file's marginal gain at a site is at most its standalone gain there:

    standalone[b, f] = sum_i site_weights[i, b] * demand[i, f]

Each site keeps the files with the highest standalone gain per unit of size, net of the fill's cost,
and records a `cutoff` that no excluded file exceeds. The cutoff lets a bound on the candidates hold
for all files.
"""

from typing import NamedTuple

import numpy as np

from cellcache.arrays import Floats, Indices, Offsets
from cellcache.compiled import in_parallel, kernel
from cellcache.optimize.constraints import HELD, NEW, PINNED, Limits, file_status
from cellcache.optimize.knapsack import densest
from cellcache.optimize.model import Model
from cellcache.optimize.requests import add_demand
from cellcache.optimize.rows import Rows, as_indices, offsets_of

# A demand point lists this many times as many files as any site that serves it will keep.
_LIST_FACTOR = 3


class Pairs(NamedTuple):
    """The (site, file) pairs that may be cached. Pair p is cached with probability x[p].

    The pairs of site b begin at `start[b]` with its pinned files. The other files that it holds
    begin at `first_held[b]`, and new files at `first_new[b]`. Its last pair is a sentinel, which
    stands for any file that is not a candidate and always has probability 0.
    """

    start: Offsets
    first_held: Offsets
    first_new: Offsets
    file: Indices
    size: Floats
    standalone: Floats
    """(pairs,) Filled in by `WorkingSet.set_weights`."""
    fill_cost: Floats
    """(pairs,) 0 for a file that the site holds."""
    room: Floats
    budget: Floats
    cutoff: Floats
    """(sites,) At least the net standalone gain per unit of size of every excluded file."""


def choose_pairs(
    model: Model, limits: Limits, user_weights: Floats, counts: Offsets, keep: Rows
) -> Pairs:
    """Each site's pinned and held files, its files in `keep`, and `counts[site]` more.

    The cutoffs are valid only if every count is positive.
    """
    weights, lengths = model.site_weights, np.zeros(model.point_count)
    np.maximum.at(lengths, weights.tocoo().row, _LIST_FACTOR * counts[weights.indices])
    excess, tail = _top_files(model, limits, user_weights, lengths)
    by_site = Rows.of(weights.T.tocsr())
    lowest_cost = float((limits.fill_cost / limits.sizes).min())

    def choose(first: int, stop: int) -> list[tuple[Indices, int, int, float]]:
        density, ones = np.zeros(model.file_count), np.ones(model.file_count)
        inputs = limits, lowest_cost, excess, tail, by_site, keep
        return [
            _choose_files(*inputs, site, counts[site], density, ones) for site in range(first, stop)
        ]

    cost = 10 * len(excess.value) + 2 * model.site_count * model.file_count
    parts = in_parallel(choose, model.site_count, cost)
    files, first_held, first_new, cutoff = zip(*(x for part in parts for x in part), strict=True)
    start = offsets_of([len(site_files) for site_files in files])
    file = as_indices(np.concatenate(files))
    return Pairs(
        start=start,
        first_held=start[:-1] + first_held,
        first_new=start[:-1] + first_new,
        file=file,
        size=np.append(limits.sizes, 1)[file],
        standalone=np.zeros(len(file)),
        fill_cost=_fill_costs(limits, start, file),
        room=limits.room,
        budget=limits.budget,
        cutoff=np.array(cutoff),
    )


def _top_files(
    model: Model, limits: Limits, user_weights: Floats, lengths: Floats
) -> tuple[Rows, Floats]:
    """A sparse upper bound: demand[i, f] / size[f] <= excess[i, f] + tail[i].

    `excess` lists the `lengths[i]` densest files of point i, and `tail` covers all the others.
    """
    ones = np.ones(model.file_count)

    def top(point: int, demand: Floats) -> tuple[Indices, Floats, float]:
        if lengths[point] == 0:
            return np.zeros(0, np.uint32), np.zeros(0), 0.0
        demand.fill(0)
        add_demand(model.requests, point, user_weights, demand)
        files, density, tail = densest(demand, limits.allowed_sizes, ones, lengths[point], np.inf)
        # The excess stays positive, or files that tie with the tail could never be chosen.
        return files, density - tail * (1 - 1e-9), tail

    def tops(first: int, stop: int) -> list[tuple[Indices, Floats, float]]:
        demand = np.empty(model.file_count)
        return [top(point, demand) for point in range(first, stop)]

    cost = model.scan_cost + 10 * lengths.clip(max=model.file_count).sum()
    parts = in_parallel(tops, model.point_count, cost)
    files, excess, tail = zip(*(point for part in parts for point in part), strict=True)
    return Rows.stacked(files, excess), np.array(tail)


@kernel
def _choose_files(
    limits: Limits,
    lowest_cost: float,
    excess: Rows,
    tail: Floats,
    site_weights: Rows,
    keep: Rows,
    site: int,
    count: int,
    density: Floats,
    ones: Floats,
) -> tuple[Indices, int, int, float]:
    """The site's files with the sentinel, where its held and new files begin, and its cutoff.

    `lowest_cost` is the least that any file's fill costs per unit of size.
    """
    density[:] = tail_density = 0.0
    for entry in range(site_weights.start[site], site_weights.start[site + 1]):
        point, weight = site_weights.column[entry], site_weights.value[entry]
        tail_density += weight * tail[point]
        for top in range(np.uint64(excess.start[point]), np.uint64(excess.start[point + 1])):
            density[excess.column[top]] += weight * excess.value[top]
    if lowest_cost > 0:
        for file in range(len(density)):
            cost = limits.fill_cost[file] / limits.sizes[file]
            is_worth_it = density[file] + tail_density > cost
            density[file] = density[file] - (cost - lowest_cost) if is_worth_it else 0.0
    for file in limits.banned.column[limits.banned.start[site] : limits.banned.start[site + 1]]:
        density[file] = 0

    status, files = file_status(limits, site), np.empty(len(density) + 1, dtype=np.uint32)
    chosen = first_held = 0
    for kind, rows in ((PINNED, limits.pinned), (HELD, limits.current), (NEW, keep)):
        first_new = chosen
        for file in rows.column[rows.start[site] : rows.start[site + 1]]:
            if status[file] == kind:
                files[chosen], density[file] = file, 0
                chosen += 1
        first_held = chosen if kind == PINNED else first_held
    others, _, cut = densest(density, ones, ones, float(count), np.inf)
    for file in others:
        files[chosen] = file
        chosen += 1
    files[chosen] = len(density)
    cutoff = max(0.0, tail_density + cut - lowest_cost)
    return files[: chosen + 1].copy(), first_held, first_new, cutoff


@kernel
def _fill_costs(limits: Limits, start: Offsets, file: Indices) -> Floats:
    """(pairs,) The cost of each pair's file, unless its site holds it."""
    costs, is_held = np.zeros(len(file)), np.zeros(len(limits.sizes), dtype=np.bool_)
    for site in range(len(start) - 1):
        held = limits.current.column[limits.current.start[site] : limits.current.start[site + 1]]
        for held_file in held:
            is_held[held_file] = True
        for pair in range(start[site], start[site + 1] - 1):
            costs[pair] = 0 if is_held[file[pair]] else limits.fill_cost[file[pair]]
        for held_file in held:
            is_held[held_file] = False
    return costs
