"""The baselines that fill each cache with the most popular files: the network's, or the cell's.

With unequal sizes, files rank by requests per unit of size. A file that must be fetched counts only
for what the site's own cell would request beyond the fill's cost. Neither baseline needs settings
or a monitor, so both ignore the further arguments that other methods take.
"""

import numpy as np

from cellcache.arrays import Floats, Indices
from cellcache.compiled import in_parallel, kernel
from cellcache.optimize.constraints import SIZE_TOLERANCE, Constraints, Limits
from cellcache.optimize.knapsack import densest, fill_greedy, take_best
from cellcache.optimize.model import Model, Solution
from cellcache.optimize.requests import add_demand
from cellcache.optimize.rows import Rows


def global_popularity(model: Model, constraints: Constraints, *_: object) -> Solution:
    return _fill_caches(model, constraints, model.popularity)


def local_popularity(model: Model, constraints: Constraints, *_: object) -> Solution:
    return _fill_caches(model, constraints, None)


def _fill_caches(model: Model, constraints: Constraints, popularity: Floats | None) -> Solution:
    """Without `popularity`, each site goes by the requests from its own cell."""
    limits, links, start = Limits.of(constraints), model.link_count, model.requests.start
    visits = model.demand.visits
    cell_shares = np.bincount(
        visits.site, model.activity[visits.user] * visits.share, len(limits.room)
    )

    def fill(site: int) -> Indices:
        if popularity is not None:
            return _most_requested(limits, site, popularity.copy(), cell_shares[site])
        demand = np.zeros(model.file_count)
        for point in range(site * links, (site + 1) * links):
            if start[point] < start[point + 1]:
                add_demand(model.requests, point, model.activity, demand)
        return _most_requested(limits, site, demand, 1.0)

    cost = 4 * model.site_count * model.file_count + (
        model.request_cost if popularity is None else 0
    )
    parts = in_parallel(lambda *span: [fill(site) for site in range(*span)], model.site_count, cost)
    contents = [files for part in parts for files in part]
    chosen = Rows.stacked(contents, [np.ones(len(files)) for files in contents])
    return Solution(chosen.to_sparse(model.file_count) + constraints.pinned)


@kernel
def _most_requested(limits: Limits, site: int, demand: Floats, scale: float) -> Indices:
    """The files that `site` takes in addition to its pinned ones.

    `scale * demand` are the files' shares of all requests. `demand` is overwritten.
    """
    room, budget, sizes = limits.room[site], limits.budget[site], limits.allowed_sizes
    for rows in (limits.pinned, limits.banned):
        for file in rows.column[rows.start[site] : rows.start[site + 1]]:
            demand[file] = 0
    held = limits.current.column[limits.current.start[site] : limits.current.start[site + 1]]
    held_density = np.empty(len(held))
    for item, file in enumerate(held):
        held_density[item], demand[file] = demand[file] / sizes[file], 0
    cost_factor = 1 / max(scale, 1e-200)
    for file in range(len(demand)):
        demand[file] -= cost_factor * limits.fill_cost[file]
    # Only the top of the ranking can get in: what fits, then smaller files for the space left.
    space = min(room, budget)
    new, new_density, _ = densest(demand, sizes, sizes, 3 * space, space * (1 + SIZE_TOLERANCE))
    take_best(new_density, new, sizes, space)
    files, density = np.concatenate((held, new)), np.concatenate((held_density, new_density))
    return files[fill_greedy(density, limits.sizes[files], len(held), room, budget) > 0]
