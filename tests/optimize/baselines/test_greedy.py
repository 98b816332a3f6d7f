import numpy as np
import pytest

from cellcache.optimize.baselines.greedy import greedy_network_utility
from cellcache.optimize.monitor import Monitor
from tests.support.small_problems import (
    best_on_grid,
    keeps_limits,
    plain_limits,
    random_limits,
    random_model,
    site_keeps_limits,
    slow_objective,
)


def plain_greedy(model, constraints):
    """Evaluate every pair again before every placement."""
    held = constraints.pinned.toarray()
    while True:
        trials = np.maximum(held, np.eye(held.size).reshape(-1, *held.shape))
        sites, files = np.divmod(np.arange(held.size), model.file_count)
        fits = [site_keeps_limits(constraints, b, t[b]) for b, t in zip(sites, trials, strict=True)]
        gains = slow_objective(model, trials) - slow_objective(model, held)
        density = gains * fits / constraints.file_sizes[files]
        if density.max() < 1e-12:
            return held
        held = trials[density.argmax()]


@pytest.mark.parametrize("seed", range(12))
def test_lazy_greedy_places_what_plain_greedy_does_under_all_constraints(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, sites=4, files=7, users=5, links=1 + seed % 2)
    constraints = random_limits(rng, model)
    policy = greedy_network_utility(model, constraints, Monitor()).probabilities
    assert keeps_limits(constraints, policy)
    assert np.array_equal(policy.toarray(), plain_greedy(model, constraints))


def test_the_shortlist_loses_nothing_in_a_catalog_far_larger_than_the_caches():
    model = random_model(np.random.default_rng(0), sites=5, files=60, users=6)
    constraints = plain_limits(model, 2)
    policy = greedy_network_utility(model, constraints, Monitor()).probabilities
    assert np.array_equal(policy.toarray(), plain_greedy(model, constraints))


@pytest.mark.parametrize("seed", range(3))
def test_greedy_gains_at_least_half_of_what_the_optimum_does(seed):
    model = random_model(np.random.default_rng(seed))
    constraints = plain_limits(model, 2)
    policy = greedy_network_utility(model, constraints, Monitor()).probabilities.toarray()
    empty = slow_objective(model, 0 * policy)
    assert slow_objective(model, policy) - empty >= (best_on_grid(model, constraints) - empty) / 2


def test_with_no_time_only_the_pins_are_placed():
    rng = np.random.default_rng(1)
    model = random_model(rng, sites=5, files=12)
    constraints = random_limits(rng, model)
    solution = greedy_network_utility(model, constraints, Monitor(time_limit_s=0))
    assert solution.termination == "time_limit"
    assert constraints.pinned.nnz
    assert np.array_equal(solution.probabilities.toarray(), constraints.pinned.toarray())
