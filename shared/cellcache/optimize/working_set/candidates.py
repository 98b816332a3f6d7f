"""Choosing the files that each site considers.

A file gains a site the most when no other site holds it: its solo gain. Each site keeps the files
with the highest solo gain per unit of size, and notes a `cutoff` that no file left out exceeds.
The bound counts on an endless supply of files at the cutoff, so it holds for the whole catalog.
"""

from typing import NamedTuple

import numpy as np

from cellcache.arrays import Floats, Indices, Offsets
from cellcache.compiled import in_parts, kernel
from cellcache.optimize.knapsack import densest
from cellcache.optimize.limits import HELD, NEW, PINNED, Limits, file_status
from cellcache.optimize.model import Model
from cellcache.optimize.requests import add_demand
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
    """Each site's pinned and held files, its files in `keep`, and `counts[site]` more.

    The cutoffs hold where every count is positive.
    """
    reach = model.reach
    depth = np.zeros(model.spot_count)
    np.maximum.at(depth, reach.tocoo().row, _SPOT_DEPTH * counts[reach.indices])
    heads, tail_density = _spot_heads(model, limits, user_weights, depth)
    by_site = Rows.of(reach.T.tocsr())

    def choose(first: int, stop: int) -> list[tuple[Indices, int, int, float]]:
        density, ones = np.zeros(model.file_count), np.ones(model.file_count)
        return [
            _choose_files(
                limits, heads, tail_density, by_site, keep, site, counts[site], density, ones
            )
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
    model: Model, limits: Limits, user_weights: Floats, depth: Floats
) -> tuple[Rows, Floats]:
    """Each spot's demand per unit of size, as a flat tail and the `depth` files' excess over it."""

    ones, nothing = np.ones(model.file_count), (np.zeros(0, np.uint32), np.zeros(0), 0.0)

    def gather(first: int, stop: int) -> list[tuple[Indices, Floats, float]]:
        heads, demand = [], np.empty(model.file_count)
        for spot in range(first, stop):
            if depth[spot] == 0:
                heads.append(nothing)
                continue
            demand.fill(0)
            add_demand(model.requests, spot, user_weights, demand)
            files, density, tail = densest(demand, limits.allowed_sizes, ones, depth[spot], np.inf)
            # Never 0, or files that tie with the tail would not be offered at all.
            heads.append((files, density - tail * (1 - 1e-9), tail))
        return heads

    parts = in_parts(gather, model.spot_count, model.request_steps)
    files, excess, tail = zip(*(spot for part in parts for spot in part), strict=True)
    start = offsets_of([len(spot_files) for spot_files in files])
    return Rows.of_arrays(start, np.concatenate(files), np.concatenate(excess)), np.array(tail)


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
    ones: Floats,
) -> tuple[Indices, int, int, float]:
    """The site's files and its blank, how many are pinned, how many pinned or held, its cutoff."""
    density[:] = flat = 0.0
    for entry in range(reach.start[site], reach.start[site + 1]):
        spot, weight = reach.column[entry], reach.value[entry]
        flat += weight * tail_density[spot]
        for head in range(np.uint64(heads.start[spot]), np.uint64(heads.start[spot + 1])):
            density[heads.column[head]] += weight * heads.value[head]
    for file in limits.banned.column[limits.banned.start[site] : limits.banned.start[site + 1]]:
        density[file] = 0

    status, files = file_status(limits, site), np.empty(len(density) + 1, dtype=np.uint32)
    chosen = pinned = 0
    for kind, rows in ((PINNED, limits.pinned), (HELD, limits.current), (NEW, keep)):
        forced = chosen
        for file in rows.column[rows.start[site] : rows.start[site + 1]]:
            if status[file] == kind:
                files[chosen], density[file] = file, 0
                chosen += 1
        pinned = chosen if kind == PINNED else pinned
    others, _, cut = densest(density, ones, ones, float(count), np.inf)
    for file in others:
        files[chosen] = file
        chosen += 1
    files[chosen] = len(density)
    return files[: chosen + 1].copy(), pinned, forced, flat + cut
