"""The greedy choice of each tier's files, against brute force and the simulated caches."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.sparse import csr_array, eye_array

from cellcache.demand.traffic import Traffic
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.rows import Rows, offsets_of
from cellcache.reactive.caches import Caches
from cellcache.reactive.forecast import Forecast
from cellcache.reactive.selection import Night, Selector
from tests.support.caches import inputs_of

PRICE = 0.1


def selector_of(capacity, sizes, reach=None, period_requests=1e9):
    """For the metric `bytes`. By default the traffic is so heavy that no file is a risk."""
    sizes, sites = np.asarray(sizes, float), len(capacity)
    inputs = inputs_of([0.0, 1.0], [0, 0], [0, 0], sites=sites, files=len(sizes))
    log = replace(inputs.log, count=np.full(2, period_requests / 2, np.float32))
    inputs = replace(inputs, log=log, traffic=Traffic(sizes, sizes), fill_price=PRICE)
    limits = Constraints.of_capacity(np.asarray(capacity, float), sizes)
    return Selector.of(inputs, limits, csr_array(eye_array(sites) if reach is None else reach))


def night_of(requests, caches=None, working_set=1e-9):
    """`requests` is (cells, files), and they all come in the next period."""
    rates = csr_array(np.asarray(requests, float))
    start, file = offsets_of(np.diff(rates.indptr)), rates.indices.astype(np.int32)
    held = caches.contents() if caches else [csr_array(rates.shape)] * 2
    forecast = Forecast(start, file, rates.data, 0 * rates.data)
    return Night(forecast, np.full(len(requests), float(working_set)), *map(Rows.of, held))


def in_order(ranks):
    return ranks.indices[np.argsort(ranks.data)].tolist()


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("has_sizes", [False, True])
def test_the_pins_are_optimal_for_equal_sizes_and_otherwise_at_least_half_as_good(seed, has_sizes):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 10, 9) if has_sizes else np.ones(9)
    requests, capacity = rng.exponential(0.5, 9) + 0.01, np.floor(0.3 * sizes.sum())
    pinned = selector_of([capacity], sizes).pinned(night_of([requests]), 1, 1).toarray()[0]
    worth, choices = (requests - PRICE) * sizes, np.array(list(product((0, 1), repeat=9)))
    best = (choices @ worth)[choices @ sizes <= capacity].max()
    assert pinned @ sizes <= capacity
    assert pinned @ worth >= (0.5 if has_sizes else 1) * best - 1e-12


def test_a_small_file_does_not_crowd_out_a_large_one_that_saves_more():
    pinned = selector_of([100], [1, 100]).pinned(night_of([[2, 1]]), 1, 1)
    assert pinned.indices.tolist() == [1]


def test_a_file_is_fetched_only_if_it_repays_the_price_but_is_kept_for_less():
    selector = selector_of([9], np.ones(3))
    caches = Caches.empty("lru", selector.constraints)
    caches.fill(csr_array([[0.0, 0, 1]]), csr_array((1, 3)))
    pinned = selector.pinned(night_of([[0.11, 0.09, 0.01]], caches), 1, 1)
    assert pinned.indices.tolist() == [0, 2]


def test_neighbours_divide_the_files_where_they_serve_the_same_users():
    night = night_of([[5, 4, 1], [5, 4, 1]])
    shared = selector_of([1, 1], np.ones(3), reach=np.ones((2, 2))).pinned(night, 1, 1)
    apart = selector_of([1, 1], np.ones(3)).pinned(night, 1, 1)
    assert (sorted(shared.indices), sorted(apart.indices)) == ([0, 1], [0, 0])


def test_the_prefill_refreshes_held_files_first_and_requests_the_best_last():
    selector, nothing = selector_of([4], np.ones(6)), csr_array((1, 6))
    caches = Caches.empty("lru", selector.constraints)
    caches.fill(nothing, csr_array([[1.0, 2, 3, 4, 0, 0]]))
    prefill = selector.prefill(night_of([[2, 1, 0, 0, 9, 3]], caches), nothing, 1)
    assert in_order(prefill) == [1, 0, 5, 4]
    assert sorted(caches.fill(nothing, prefill).indices) == [4, 5]


def test_a_file_is_not_prefilled_if_it_would_be_evicted_before_its_request():
    def prefilled(working_set):
        night = night_of([[1]], working_set=working_set)
        return selector_of([1], [1]).prefill(night, csr_array((1, 1)), 1).nnz

    assert (prefilled(2), prefilled(100)) == (1, 0)


def test_a_file_that_is_much_of_a_days_traffic_needs_better_odds():
    def prefilled(period_requests):
        selector = selector_of([2_000], [1, 1_000, 1_000], period_requests=period_requests)
        return selector.prefill(night_of([[0, 0.2, 2]]), csr_array((1, 3)), 1).indices.tolist()

    assert (prefilled(1e9), prefilled(1_000)) == ([1, 2], [2])


@pytest.mark.parametrize("seed", range(20))
def test_the_simulated_fill_keeps_the_budget(seed):
    rng = np.random.default_rng(seed)
    selector = selector_of([40, 25], sizes := rng.integers(1, 9, 30))
    budget = rng.uniform(0, 25, 2)
    selector = replace(selector, constraints=replace(selector.constraints, fill_budget=budget))
    caches, fetched = Caches.empty("lru", selector.constraints), []
    for share in rng.random(8):
        night = night_of(rng.exponential(1, (2, 30)), caches)
        pinned = selector.pinned(night, share, 1)
        fetched.append(caches.fill(pinned, selector.prefill(night, pinned, 1)) @ sizes)
    assert (fetched <= budget).all()
    assert np.sum(fetched)
