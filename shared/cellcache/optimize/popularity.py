"""The baselines that fill each cache with the most popular files: the network's, or the cell's.

With unequal sizes, files rank by requests per unit of size. Every constraint is honoured.
"""

from collections.abc import Callable

import numpy as np

from cellcache.arrays import Floats, Indices
from cellcache.compiled import in_parts, kernel
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.knapsack import ROUNDING, fill_whole, take_best
from cellcache.optimize.limits import HELD, NEW, Limits, file_status
from cellcache.optimize.model import Model
from cellcache.optimize.requests import Requests, add_demand
from cellcache.optimize.rows import Rows, offsets_of
from cellcache.optimize.solution import Solution


def global_popularity(model: Model, constraints: Constraints) -> Solution:
    limits, popularity = Limits.of(constraints), model.popularity
    wanted = np.flatnonzero(popularity).astype(np.uint32)

    def fill(first: int, stop: int) -> list[Indices]:
        return [_most_wanted(limits, site, popularity, wanted) for site in range(first, stop)]

    return _fill_all(model, constraints, fill, model.site_count * len(wanted))


def local_popularity(model: Model, constraints: Constraints) -> Solution:
    limits, links = Limits.of(constraints), model.link_count

    def fill(first: int, stop: int) -> list[Indices]:
        demand = np.zeros(model.file_count)
        wanted = np.empty(model.file_count + 1, dtype=np.uint32)
        return [
            _most_wanted_in_cell(
                model.requests, model.activity, links, limits, site, demand, wanted
            )
            for site in range(first, stop)
        ]

    return _fill_all(model, constraints, fill, model.request_steps)


def _fill_all(
    model: Model, constraints: Constraints, fill: Callable[[int, int], list[Indices]], steps: float
) -> Solution:
    contents = [files for part in in_parts(fill, model.site_count, steps) for files in part]
    start = offsets_of([len(files) for files in contents])
    chosen = Rows.of_arrays(start, np.concatenate(contents), np.ones(start[-1]))
    return Solution(chosen.to_sparse(model.file_count) + constraints.pinned)


@kernel
def _most_wanted_in_cell(
    requests: Requests,
    activity: Floats,
    link_count: int,
    limits: Limits,
    site: int,
    demand: Floats,
    wanted: Indices,
) -> Indices:
    count = np.int64(0)
    for spot in range(site * link_count, (site + 1) * link_count):
        count = add_demand(requests, spot, activity, demand, wanted, count)
    chosen = _most_wanted(limits, site, demand, wanted[:count])
    for file in wanted[:count]:
        demand[file] = 0
    return chosen


@kernel
def _most_wanted(limits: Limits, site: int, demand: Floats, wanted: Indices) -> Indices:
    """The files, apart from the pinned ones, that `site` takes."""
    status, room = file_status(limits, site), limits.room[site]
    new_room = min(room, limits.budget[site])
    files, density = np.empty(len(wanted), dtype=np.uint32), np.empty(len(wanted))
    count = held = 0
    for kind, space in ((HELD, room), (NEW, new_room)):
        held = count
        for file in wanted:
            if status[file] == kind and limits.sizes[file] <= space * (1 + ROUNDING):
                files[count], density[count] = file, demand[file] / limits.sizes[file]
                count += 1
    # Only the head of the ranking can get in: what fits, then smaller files for the space left.
    count = held + take_best(density[held:count], files[held:count], limits.sizes, 3 * new_room)
    take_best(density[held:count], files[held:count], limits.sizes, new_room)
    sizes = np.empty(count)
    for item in range(count):
        sizes[item] = limits.sizes[files[item]]
    taken = fill_whole(density[:count], sizes, held, room, limits.budget[site])
    chosen = 0
    for item in range(count):
        files[chosen] = files[item]
        chosen += taken[item] > 0
    return files[:chosen].copy()
