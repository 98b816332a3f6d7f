"""Problems at the edge of what the solver's scaling and its data structures expect."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

from cellcache.optimize.model import Model
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.placement.place import place
from cellcache.optimize.solver.solve import solve_auto
from cellcache.schemas.problem import SolverSettings
from tests.support.small_problems import keeps_limits, plain_limits, random_model, slow_objective


def rebuilt(model, demand=None, tables=None):
    demand, tables = replace(model.demand, **demand or {}), replace(model.tables, **tables or {})
    return Model.build(demand, tables, None, model.objective)


def useless_caches(model, limits):
    return rebuilt(model, tables={"cache_utility": 0 * model.tables.cache_utility}), limits


def all_utilities_zero(model, limits):
    nothing = {"backhaul_utility": 0 * model.tables.backhaul_utility}
    return useless_caches(rebuilt(model, tables=nothing), limits)


def a_site_that_serves_nobody(model, limits):
    sources = np.where(model.tables.sources == 0, -1, model.tables.sources).astype(np.int32)
    return rebuilt(model, tables={"sources": sources}), limits


def idle_users(model, limits):
    return rebuilt(model, demand={"activity": np.eye(model.user_count)[0]}), limits


def equal_preferences_for_thousands_of_files(model, limits):
    profiles = csr_array(np.full((model.user_count + 1, 1500), 1 / 1500))
    model = rebuilt(model, demand={"profiles": profiles, "file_ids": list(map(str, range(1500)))})
    return model, plain_limits(model, 2)


def tiny_utilities(model, limits):
    tables = {key: 1e-9 * vars(model.tables)[key] for key in ("cache_utility", "backhaul_utility")}
    return rebuilt(model, tables=tables), limits


def sizes_in_bytes(model, limits):
    sizes = np.geomspace(1e3, 5e9, model.file_count).round()
    return model, replace(limits, file_sizes=sizes, capacity=2.0**30 * limits.capacity)


def some_caches_of_size_zero(model, limits):
    return model, replace(limits, capacity=limits.capacity * (np.arange(model.site_count) % 2))


def everything_banned(model, limits):
    return model, replace(limits, banned_everywhere=np.ones(model.file_count, dtype=bool))


@pytest.mark.parametrize(
    "change",
    [
        useless_caches,
        all_utilities_zero,
        a_site_that_serves_nobody,
        idle_users,
        equal_preferences_for_thousands_of_files,
        tiny_utilities,
        sizes_in_bytes,
        some_caches_of_size_zero,
        everything_banned,
    ],
)
@pytest.mark.parametrize(("sites", "eta"), [(3, 0), (3, 1), (14, 0), (14, 1e-9), (14, 1)])
def test_the_answer_is_feasible_and_near_its_bound(change, sites, eta):
    model = random_model(np.random.default_rng(2), sites, 8, 3, neighbors=2, fairness_weight=eta)
    model, limits = change(model, plain_limits(model, 2))
    settings = SolverSettings(gap=0.02)

    solution = solve_auto(model, limits, settings, Monitor())
    contents = place(model, limits, solution, model.demand.site_ids, settings).sign()

    objective = slow_objective(model, solution.probabilities.toarray())
    assert 0.95 * solution.upper_bound <= objective <= solution.upper_bound * (1 + 1e-12)
    relaxed = replace(limits, capacity=limits.capacity + 1e-6)
    assert keeps_limits(relaxed, solution.probabilities)
    assert keeps_limits(limits, contents)
