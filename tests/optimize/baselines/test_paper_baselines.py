from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

from cellcache.demand.demand import Visits
from cellcache.optimize.baselines.femtocaching import draw_regions
from cellcache.optimize.baselines.greedy import greedy_network_utility
from cellcache.optimize.methods import load_method
from cellcache.optimize.model import Model
from cellcache.optimize.monitor import Monitor
from cellcache.planning.load import load_problem
from cellcache.planning.solve import solve
from cellcache.schemas.problem import SolverSettings
from tests.support.small_problems import (
    best_on_grid,
    keeps_limits,
    plain_limits,
    random_limits,
    random_model,
    slow_objective,
)

BASELINES = ["femtocaching", "femtocaching_preferences", "popularity_optimized"]


def run(method, model, constraints, seed=0, monitor=None):
    settings = SolverSettings(seed=seed, gap=0)
    return load_method(method)(model, constraints, settings, monitor or Monitor())


def rebuilt(model, tables=None, **changes):
    demand = replace(model.demand, **changes)
    return Model.build(demand, tables or model.tables, model.link_shares, model.objective)


def all_alike(model):
    visits = model.demand.visits
    return rebuilt(
        model,
        activity=np.full(model.user_count, 1 / model.user_count),
        profiles=csr_array([model.popularity]),
        visits=replace(visits, profile=0 * visits.profile),
    )


def standing_still(model, regions):
    """User u lives alone in cell u, whose one region is the one drawn for them."""
    tables, visits = model.tables, model.demand.visits
    here = visits.site == tables.region_cell[regions][visits.user]
    user, share = visits.user[here], visits.share[here]
    return rebuilt(
        model,
        replace(
            tables,
            region_cell=np.arange(len(regions), dtype=np.int32),
            region_share=np.ones(len(regions)),
            sources=tables.sources[regions],
            cache_utility=tables.cache_utility[:, regions],
            backhaul_utility=tables.backhaul_utility[:, regions],
        ),
        visits=Visits(user, user, visits.profile[here], share / np.bincount(user, share)[user]),
    )


def test_regions_are_drawn_by_the_users_locations_and_the_regions_shares():
    model = random_model(np.random.default_rng(0), users=2)
    visits, tables = model.demand.visits, model.tables
    locations = csr_array((visits.share, (visits.user, visits.site)), shape=(2, 3)).toarray()
    drawn = np.array([draw_regions(model, seed) for seed in range(2000)])
    seen = np.eye(len(tables.region_cell))[drawn].mean(axis=0)
    assert seen == pytest.approx(locations[:, tables.region_cell] * tables.region_share, abs=0.03)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", BASELINES[:2])
def test_femtocaching_is_greedy_for_users_who_stand_where_they_were_drawn(method, seed):
    model = random_model(np.random.default_rng(seed), sites=5, files=8, users=5, links=1 + seed % 2)
    constraints = plain_limits(model, 2)
    believed = all_alike(model) if method == "femtocaching" else model
    snapshot = standing_still(believed, draw_regions(model, seed))
    expected = greedy_network_utility(snapshot, constraints, Monitor()).probabilities
    found = run(method, model, constraints, seed).probabilities
    assert slow_objective(snapshot, found.toarray()) == pytest.approx(
        slow_objective(snapshot, expected.toarray())
    )


@pytest.mark.parametrize("eta", [0, 1])
def test_popularity_optimized_is_the_optimum_for_users_taken_to_be_alike(eta):
    model = random_model(np.random.default_rng(3), fairness_weight=eta)
    constraints, believed = plain_limits(model, 2), all_alike(model)
    policy = run("popularity_optimized", model, constraints).probabilities.toarray()
    assert slow_objective(believed, policy) >= best_on_grid(believed, constraints) * (1 - 1e-3)


def test_popularity_optimized_claims_nothing_that_holds_only_for_its_own_problem():
    model, steps = random_model(np.random.default_rng(3)), []
    monitor = Monitor(on_progress=steps.append)
    solution = run("popularity_optimized", model, plain_limits(model, 2), monitor=monitor)
    assert (solution.upper_bound, solution.termination) == (None, "converged")
    assert {(progress.objective, progress.upper_bound) for progress in steps} == {(None, None)}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", BASELINES)
def test_every_constraint_holds(method, seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, files=8, links=1 + seed % 2)
    constraints = random_limits(rng, model)
    assert keeps_limits(constraints, run(method, model, constraints).probabilities)


@pytest.mark.parametrize("method", [*BASELINES, "algorithm1"])
@pytest.mark.parametrize(("cache_size", "contents"), [(0, set()), (1, {"0"}), (9, {"0", "1", "3"})])
def test_tiny_preferences_unwanted_files_and_extreme_caches(method, cache_size, contents):
    document = {
        "network": {"layout": "sites", "sites": [{"id": "only", "x_m": 0, "y_m": 0}]},
        "demand": {"preferences": [[1, 1e-12, 0, 0.1]], "locations": [[1]]},
        "cache_size": cache_size,
        "objective": {"metric": "hit"},
        "solver": {"method": method},
    }
    assert set(solve(load_problem(document)).contents("only")) == contents
