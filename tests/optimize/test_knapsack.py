import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from cellcache.optimize.knapsack import branch_and_bound, densest, fill_fractional, fill_greedy

seeds = st.integers(0, 2**32)


@given(seed=seeds, room=st.integers(0, 3000))
def test_densest_is_the_head_of_a_stable_sort(seed, room):
    rng = np.random.default_rng(seed)
    gain, sizes = rng.integers(0, 50, 4000) * 1.0, 2.0 ** rng.integers(0, 3, 4000)

    files, _, cut = densest(gain, sizes, np.ones(4000), float(room), np.inf)

    ranking = np.argsort(-gain / sizes, kind="stable")
    assert sorted(files) == sorted(ranking[:room])
    assert cut == (gain / sizes)[ranking[room]]


@given(seed=seeds, held=st.integers(0, 12), room=st.floats(0, 20), budget=st.floats(0, 20))
def test_a_fractional_fill_is_the_linear_programs_optimum(seed, held, room, budget):
    rng = np.random.default_rng(seed)
    density, sizes = rng.uniform(-0.2, 1, 12), rng.uniform(0.1, 3, 12)

    amounts = fill_fractional(density, sizes, held, room, budget)

    rows = [np.ones(12), np.arange(12) >= held]
    best = linprog(-density, rows, [room, budget], bounds=[(0, size) for size in sizes])
    assert density @ amounts == pytest.approx(-best.fun, abs=1e-6)


def test_a_greedy_fill_skips_what_does_not_fit_and_tolerates_rounding():
    density, sizes = np.array([5.0, 4, 3, 2]), np.array([0.1, 0.25, 0.1, 0.1])

    assert fill_greedy(density, sizes, 0, 0.3, np.inf).tolist() == [1, 0, 1, 1]


def test_a_large_item_displaces_many_small_ones_that_are_a_little_denser():
    sizes = np.append(np.linspace(1, 2, 200), 900)
    gain, x = np.append(1.1 * sizes[:-1], 900), np.zeros(201)

    branch_and_bound(gain, sizes, 0, 1000.0, np.inf, x)

    assert sizes @ x <= 1000
    assert gain @ x >= 900 + 1.1 * 98
