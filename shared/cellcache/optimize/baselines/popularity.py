"""The baselines that fill each cache with the most popular files: the network's, or the cell's.

With unequal sizes, files rank by requests per unit of size. Every constraint is honoured.
"""

from collections.abc import Callable

import numpy as np

from cellcache.arrays import Floats, Indices
from cellcache.compiled import in_parts, kernel
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.knapsack import ROUNDING, densest, fill_whole, take_best
from cellcache.optimize.limits import Limits
from cellcache.optimize.model import Model
from cellcache.optimize.requests import add_demand
from cellcache.optimize.rows import Rows, offsets_of
from cellcache.optimize.solution import Solution


def global_popularity(model: Model, constraints: Constraints) -> Solution:
    limits, popularity = Limits.of(constraints), model.popularity

    def fill(first: int, stop: int) -> list[Indices]:
        return [_most_wanted(limits, site, popularity.copy()) for site in range(first, stop)]

    return _fill_all(model, constraints, fill, model.site_count * model.file_count)


def local_popularity(model: Model, constraints: Constraints) -> Solution:
    limits, links, start = Limits.of(constraints), model.link_count, model.requests.start

    def fill(first: int, stop: int) -> list[Indices]:
        contents, demand = [], np.empty(model.file_count)
        for site in range(first, stop):
            demand.fill(0)
            for spot in range(site * links, (site + 1) * links):
                if start[spot] < start[spot + 1]:
                    add_demand(model.requests, spot, model.activity, demand)
            contents.append(_most_wanted(limits, site, demand))
        return contents

    return _fill_all(model, constraints, fill, model.request_steps)


def _fill_all(
    model: Model, constraints: Constraints, fill: Callable[[int, int], list[Indices]], steps: float
) -> Solution:
    contents = [files for part in in_parts(fill, model.site_count, steps) for files in part]
    start = offsets_of([len(files) for files in contents])
    chosen = Rows.of_arrays(start, np.concatenate(contents), np.ones(start[-1]))
    return Solution(chosen.to_sparse(model.file_count) + constraints.pinned)


@kernel
def _most_wanted(limits: Limits, site: int, demand: Floats) -> Indices:
    """The files, apart from the pinned ones, that `site` takes. `demand` is used up."""
    room, allowed = limits.room[site], limits.allowed_sizes
    new_room = min(room, limits.budget[site])
    for rows in (limits.pinned, limits.banned):
        for file in rows.column[rows.start[site] : rows.start[site + 1]]:
            demand[file] = 0
    current = limits.current.column[limits.current.start[site] : limits.current.start[site + 1]]
    held = len(current)
    held_density = np.empty(held)
    for item, file in enumerate(current):
        held_density[item], demand[file] = demand[file] / allowed[file], 0
    # Only the head of the ranking can get in: what fits, then smaller files for the space left.
    new, new_density, _ = densest(demand, allowed, allowed, 3 * new_room, new_room * (1 + ROUNDING))
    take_best(new_density, new, allowed, new_room)
    count = held + len(new)
    files, density = np.empty(count, dtype=np.uint32), np.empty(count)
    for item in range(count):
        files[item] = current[item] if item < held else new[item - held]
        density[item] = held_density[item] if item < held else new_density[item - held]
    sizes = np.empty(count)
    for item in range(count):
        sizes[item] = limits.sizes[files[item]]
    taken = fill_whole(density, sizes, held, room, limits.budget[site])
    chosen = 0
    for item in range(count):
        files[chosen] = files[item]
        chosen += taken[item] > 0
    return files[:chosen].copy()
