"""Choosing the files that each site considers.

A file gains a site the most when no other site holds it: its solo gain. Each site keeps the files
with the highest solo gain per unit of size, and notes a `cutoff` that no file left out exceeds.
The bound counts on an endless supply of files at the cutoff, so it holds for the whole catalog.
"""

from typing import NamedTuple

import numpy as np

from cellcache.arrays import Floats, Indices, Offsets
from cellcache.compiled import in_parts, kernel
from cellcache.optimize.knapsack import take_best
from cellcache.optimize.limits import BANNED, HELD, NEW, PINNED, Limits, file_status
from cellcache.optimize.model import Model
from cellcache.optimize.requests import Requests, add_demand
from cellcache.optimize.rows import Rows, as_indices, frozen, offsets_of

# A spot passes on this many times as many files as the sites in its reach consider.
_SPOT_DEPTH = 3


class Pairs(NamedTuple):
    """The (site, file) pairs that may be cached: the variables of the search.

    Site b's run from `start[b]`: pinned files, from `first_held[b]` those it holds, and from
    `first_new[b]` the others. Its last pair is a blank, which stands for a file that the site
    does not consider and always has probability 0.
    """

    start: Offsets
    first_held: Offsets
    first_new: Offsets
    file: Indices
    size: Floats
    room: Floats
    budget: Floats
    cutoff: Floats


def choose_pairs(
    model: Model, limits: Limits, user_weights: Floats, counts: Offsets, keep: Rows
) -> Pairs:
    """Each site's pinned and held files, its files in `keep`, and `counts[site]` more."""
    reach = model.reach
    depth = np.zeros(model.spot_count, dtype=np.int64)
    np.maximum.at(depth, reach.tocoo().row, _SPOT_DEPTH * counts[reach.indices])
    heads, tail_density = _spot_heads(model, limits, user_weights, depth)
    by_site = Rows.of(reach.T.tocsr())

    def choose(first: int, stop: int) -> list[tuple[Indices, int, int, float]]:
        density = np.zeros(model.file_count)
        return [
            _choose_files(limits, heads, tail_density, by_site, keep, site, counts[site], density)
            for site in range(first, stop)
        ]

    parts = in_parts(choose, model.site_count, 10 * len(heads.value))
    files, pinned, forced, cutoff = zip(*(site for part in parts for site in part), strict=True)
    start = offsets_of([len(site_files) for site_files in files])
    file = as_indices(np.concatenate(files))
    return Pairs(
        start=start,
        first_held=start[:-1] + pinned,
        first_new=start[:-1] + forced,
        file=file,
        size=np.append(limits.sizes, 1)[file],
        room=limits.room,
        budget=limits.budget,
        cutoff=frozen(cutoff, np.float64),
    )


def _spot_heads(
    model: Model, limits: Limits, user_weights: Floats, depth: Offsets
) -> tuple[Rows, Floats]:
    """Each spot's demand per unit of size, as a flat tail and the `depth` files' excess over it."""

    def gather(first: int, stop: int) -> list[tuple[Indices, Floats, float]]:
        demand, ones = np.zeros(model.file_count), np.ones(model.file_count)
        wanted = np.empty(model.file_count + 1, dtype=np.uint32)
        return [
            _spot_head(
                model.requests, user_weights, limits, spot, depth[spot], demand, wanted, ones
            )
            for spot in range(first, stop)
        ]

    parts = in_parts(gather, model.spot_count, model.request_steps)
    files, excess, tail = zip(*(spot for part in parts for spot in part), strict=True)
    start = offsets_of([len(spot_files) for spot_files in files])
    return Rows.of_arrays(start, np.concatenate(files), np.concatenate(excess)), np.array(tail)


@kernel
def _spot_head(
    requests: Requests,
    user_weights: Floats,
    limits: Limits,
    spot: int,
    depth: int,
    demand: Floats,
    wanted: Indices,
    ones: Floats,
) -> tuple[Indices, Floats, float]:
    count = add_demand(requests, spot, user_weights, demand, wanted, np.int64(0))
    density = np.empty(count)
    for index in range(count):
        file = wanted[index]
        density[index] = demand[file] / limits.sizes[file]
        demand[file] = 0
    head = take_best(density, wanted[:count], ones, float(depth))
    tail = density[head] if head < count else 0.0
    for index in range(head):
        density[index] -= tail
    return wanted[:head].copy(), density[:head].copy(), tail


@kernel
def _choose_files(
    limits: Limits,
    heads: Rows,
    tail_density: Floats,
    reach: Rows,
    keep: Rows,
    site: int,
    count: int,
    density: Floats,
) -> tuple[Indices, int, int, float]:
    """The site's files and its blank, how many are pinned, how many pinned or held, its cutoff."""
    status, file_count = file_status(limits, site), len(density)
    files = np.empty(file_count + 2, dtype=np.uint32)
    chosen = pinned = 0
    for kind, rows in ((PINNED, limits.pinned), (HELD, limits.current), (NEW, keep)):
        forced = chosen
        for file in rows.column[rows.start[site] : rows.start[site + 1]]:
            if status[file] == kind:
                files[chosen], status[file] = file, BANNED
                chosen += 1
        pinned = chosen if kind == PINNED else pinned

    offered, flat = files[chosen:], 0.0
    offers = 0
    for entry in range(reach.start[site], reach.start[site + 1]):
        spot, weight = reach.column[entry], reach.value[entry]
        flat += weight * tail_density[spot]
        for head in range(np.uint64(heads.start[spot]), np.uint64(heads.start[spot + 1])):
            file = heads.column[head]
            offered[np.uint64(offers)] = file
            offers += status[file] != BANNED
            status[file] = BANNED
            density[file] += weight * heads.value[head]
    values = np.empty(offers)
    for index in range(offers):
        values[index] = density[offered[index]]
    density[:] = 0
    taken = take_best(values, offered[:offers], np.ones(file_count), float(count))
    cutoff = flat + (values[taken] if taken < offers else 0.0)
    files[chosen + taken] = file_count
    return files[: chosen + taken + 1].copy(), pinned, forced, cutoff
