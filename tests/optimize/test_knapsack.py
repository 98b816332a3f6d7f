import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from cellcache.optimize.cvar import as_tail_shares
from cellcache.optimize.knapsack import densest, fill_split, fill_whole

seeds = st.integers(0, 2**32)


@given(seed=seeds, room=st.integers(0, 3000))
def test_densest_is_the_head_of_a_stable_sort(seed, room):
    rng = np.random.default_rng(seed)
    worth, sizes = rng.integers(0, 50, 4000) * 1.0, 2.0 ** rng.integers(0, 3, 4000)

    files, _, cut = densest(worth, sizes, np.ones(4000), float(room), np.inf)

    ranking = np.argsort(-worth / sizes, kind="stable")
    assert sorted(files) == sorted(ranking[:room])
    assert cut == (worth / sizes)[ranking[room]]


@given(seed=seeds, held=st.integers(0, 12), room=st.floats(0, 20), budget=st.floats(0, 20))
def test_a_split_fill_is_the_linear_programs_optimum(seed, held, room, budget):
    rng = np.random.default_rng(seed)
    density, sizes = rng.uniform(-0.2, 1, 12), rng.uniform(0.1, 3, 12)

    amounts = fill_split(density, sizes, held, room, budget)

    rows = [np.ones(12), np.arange(12) >= held]
    best = linprog(-density, rows, [room, budget], bounds=[(0, size) for size in sizes])
    assert density @ amounts == pytest.approx(-best.fun, abs=1e-6)


def test_a_whole_fill_passes_over_what_does_not_fit_and_forgives_rounding():
    density, sizes = np.array([5.0, 4, 3, 2]), np.array([0.1, 0.25, 0.1, 0.1])

    assert fill_whole(density, sizes, 0, 0.3, np.inf).tolist() == [1, 0, 1, 1]


@given(seed=seeds, tail_count=st.integers(1, 20), scale=st.sampled_from([0, 1e-9, 1, 1e4]))
def test_any_wish_becomes_valid_tail_shares(seed, tail_count, scale):
    rng = np.random.default_rng(seed)

    shares = as_tail_shares(scale * rng.normal(size=20), tail_count, rng.lognormal(size=20))

    assert shares.sum() == pytest.approx(1, abs=1e-13)
    assert shares.min() >= 0
    assert shares.max() <= 1 / tail_count + 1e-15
