from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import block_diag, vstack

from cellcache.demand.demand import Demand, Visits
from cellcache.demand.indexing import default_ids
from cellcache.network.network import UtilityTables
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.gap import relative_gap
from cellcache.optimize.model import Model
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.solver.solve import solve_auto
from cellcache.schemas.problem import SolverSettings
from tests.support.small_problems import (
    best_on_grid,
    keeps_limits,
    plain_limits,
    random_limits,
    random_model,
    slow_net_objective,
    with_random_price,
)


def side_by_side(models, limits):
    """One problem of equal parts with files of their own. Its objective is the mean of theirs."""

    def joined(parts, name, count=None):
        arrays = [getattr(part, name) for part in parts]
        if count is not None:
            arrays = [np.where(of < 0, -1, of + k * count) for k, of in enumerate(arrays)]
        return np.concatenate(arrays, axis=int("utility" in name))

    def diagonal(parts, name):
        return block_diag([getattr(part, name) for part in parts], format="csr")

    first, count = models[0], len(models)
    tables, demands = [model.tables for model in models], [model.demand for model in models]
    visits, sites, users = [of.visits for of in demands], first.site_count, first.user_count
    demand = Demand(
        user_ids=default_ids(count * users),
        file_ids=default_ids(count * first.file_count),
        site_ids=default_ids(count * sites),
        activity=joined(demands, "activity") / count,
        profiles=diagonal(demands, "profiles"),
        visits=Visits(
            joined(visits, "user", users),
            joined(visits, "site", sites),
            joined(visits, "profile", users + 1),
            joined(visits, "share"),
        ),
    )
    whole = UtilityTables(
        count * sites,
        joined(tables, "region_cell", sites),
        joined(tables, "region_share"),
        joined(tables, "sources", sites),
        joined(tables, "cache_utility"),
        joined(tables, "backhaul_utility"),
    )
    shares = None if first.link_shares is None else vstack([of.link_shares for of in models], "csr")
    arrays = ("capacity", "file_sizes", "fill_budget", "banned_everywhere")
    constraints = Constraints(
        **{name: joined(limits, name) for name in arrays},
        **{name: diagonal(limits, name) for name in ("pinned", "banned", "current")},
    )
    if limits[0].fill_cost is not None:
        constraints = replace(constraints, fill_cost=joined(limits, "fill_cost") / count)
    return Model.build(demand, whole, shares, first.objective), constraints


def solved(model, constraints):
    return solve_auto(model, constraints, SolverSettings(gap=1e-6), Monitor())


@pytest.mark.parametrize("sites", [1, 4])
@pytest.mark.parametrize("seed", range(4))
def test_groups_together_are_solved_and_bounded_as_well_as_each_alone(seed, sites):
    rng = np.random.default_rng(seed)
    models = [random_model(rng, sites, 4, 4, links=1 + seed % 2, neighbors=4) for _ in range(5)]
    limits = [random_limits(rng, model) if seed > 1 else plain_limits(model, 2) for model in models]
    if seed == 3:
        limits = [with_random_price(rng, of) for of in limits]
    model, constraints = side_by_side(models, limits)

    solution = solved(model, constraints)

    best = np.mean(list(map(best_on_grid, models, limits)))
    alone = np.mean([of.upper_bound for of in map(solved, models, limits)])
    contents = solution.probabilities if solution.contents is None else solution.contents
    assert keeps_limits(constraints, solution.probabilities)
    assert keeps_limits(constraints, contents)
    assert relative_gap(slow_net_objective(model, constraints, contents.toarray()), best) < 1e-3
    objective = slow_net_objective(model, constraints, solution.probabilities.toarray())
    assert max(best, objective) - 1e-12 <= solution.upper_bound <= alone + 1e-4 * abs(alone)
