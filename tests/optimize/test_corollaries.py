"""The three observations of the paper's Section II, and the corollaries of its Section III."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

from cellcache.demand.demand import numbered_demand
from cellcache.demand.synthesis.generate import generate_demand, preset_network
from cellcache.network.network import UtilityTables
from cellcache.optimize.baselines.popularity import local_popularity
from cellcache.optimize.evaluate import evaluate_policy
from cellcache.optimize.model import Model
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.solver.solve import solve_auto
from cellcache.planning.load import assemble
from cellcache.planning.solve import build_model
from cellcache.schemas.generation import PaperPreset
from cellcache.schemas.objective import Objective
from cellcache.schemas.problem import ProblemSettings, SolverSettings
from tests.support.small_problems import best_on_grid, plain_limits, random_model


def on_hexagons(**settings):
    preset = PaperPreset(**{"users": 12, "files": 20, "theta": 0.3} | settings)
    network = preset_network(preset)
    demand = generate_demand(preset, network)
    return build_model(assemble(network, demand, ProblemSettings(cache_size=3)))


def rebuilt(model, tables=None, objective=None, **changes):
    demand = replace(model.demand, **changes)
    return Model.build(demand, tables or model.tables, None, objective or model.objective)


def by_popularity(model):
    return rebuilt(model, profiles=csr_array(np.tile(model.popularity, (model.user_count, 1))))


def cell_popularity(model):
    requests = model.point_demand(model.activity).toarray()
    return requests / requests.sum(axis=1, keepdims=True)


def optimum(model, cache_size=3):
    settings = SolverSettings(gap=1e-4)
    return solve_auto(model, plain_limits(model, cache_size), settings, Monitor()).probabilities


def figures_of(model, policy):
    return evaluate_policy(model, csr_array(policy)).figures


def any_policy():
    return np.random.default_rng(0).random((7, 20)) ** 4


def test_observation_1_equal_preferences_make_all_popularities_equal():
    model = on_hexagons(theta=1, locality_skew=3)
    assert np.allclose(cell_popularity(model), model.popularity)
    assert np.allclose(model.demand.profiles.toarray(), model.popularity)


def test_observation_2_without_locality_local_popularity_is_global():
    model = on_hexagons(locality_skew=0)
    assert np.allclose(cell_popularity(model), model.popularity)
    assert not np.allclose(model.demand.profiles.toarray(), model.popularity, atol=0.1)


def test_observation_3_with_both_the_three_all_differ():
    model = on_hexagons()
    rows = np.vstack([model.popularity, cell_popularity(model), model.demand.profiles.toarray()])
    distances = np.abs(rows[:, None] - rows).sum(axis=2)
    assert distances[np.triu_indices(len(rows), 1)].min() > 0.1


@pytest.mark.parametrize("seed", range(3))
def test_corollary_1_no_fractional_policy_beats_the_best_whole_one(seed):
    model = random_model(np.random.default_rng(seed), sites=2, files=3)
    limits = plain_limits(model, 1)
    whole, policy = best_on_grid(model, limits), optimum(model, 1)
    assert best_on_grid(model, limits, np.linspace(0, 1, 9)) == pytest.approx(whole)
    assert figures_of(model, policy).objective == pytest.approx(whole, rel=1e-4)
    assert set(policy.data) == {1}


def two_cells_apart(preferences):
    """Each user has a cell of their own. Its cache has utility 1, and nothing else serves it."""
    cells = np.arange(2, dtype=np.int32)
    tables = UtilityTables(
        2, cells, np.ones(2), cells[:, None], np.ones((1, 2, 1)), np.zeros((1, 2))
    )
    demand = numbered_demand(csr_array(preferences), csr_array(np.eye(2)), np.full(2, 0.5), "ab")
    return Model.build(demand, tables, None, Objective())


def test_corollary_1_does_not_make_every_optimum_whole():
    model = two_cells_apart(np.full((2, 2), 0.5))
    halves = figures_of(model, np.full((2, 2), 0.5)).objective
    assert halves == pytest.approx(best_on_grid(model, plain_limits(model, 1)))


@pytest.mark.parametrize(
    ("settings", "suffices"), [({"theta": 1}, True), ({"locality_skew": 0}, True), ({}, False)]
)
def test_corollary_2_popularity_suffices_if_preferences_and_utility_are_uncorrelated(
    settings, suffices
):
    model = on_hexagons(**settings)
    true, believed = (
        figures_of(m, any_policy()).network_utility for m in (model, by_popularity(model))
    )
    assert (true == pytest.approx(believed, rel=1e-9)) is suffices


def test_corollary_2_has_no_converse_since_covariances_can_cancel():
    preferences = np.array([[0.5, 0.5, 0], [0.2, 0.8, 0]])
    policy = np.array([[1.0, 1, 0], [0, 0, 1]])
    # Here what user u gets from file f is policy[u, f].
    covariances = (preferences * policy).mean(0) - preferences.mean(0) * policy.mean(0)
    assert covariances == pytest.approx([0.075, -0.075, 0])
    model = two_cells_apart(preferences)
    assert figures_of(model, policy).objective == pytest.approx(
        figures_of(by_popularity(model), policy).objective
    )


@pytest.mark.parametrize(("factor", "is_local"), [(1e5, True), (1, False)])
def test_corollary_3_a_far_better_local_cache_holds_the_locally_popular_files(factor, is_local):
    model = on_hexagons()
    utility = model.tables.cache_utility * [factor, 1, 1]
    model = rebuilt(model, replace(model.tables, cache_utility=utility))
    local = local_popularity(model, plain_limits(model, 3)).probabilities
    assert ((optimum(model) != local).nnz == 0) is is_local


def test_corollary_4_for_identical_users_both_policies_solve_one_problem():
    model = on_hexagons(theta=1, activity_skew=0, clusters=1)
    figures = figures_of(model, any_policy())
    assert figures.min_user_utility == pytest.approx(figures.network_utility)
    fairest = optimum(rebuilt(model, objective=Objective(fairness_weight=1)))
    assert figures_of(model, fairest).objective == pytest.approx(
        figures_of(model, optimum(model)).objective, rel=1e-3
    )
