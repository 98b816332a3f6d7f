from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

from cellcache.optimize.model import Solution
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.placement.place import place, placement_warnings
from cellcache.optimize.solver.solve import solve_auto
from cellcache.schemas.problem import SolverSettings
from tests.support.small_problems import (
    keeps_limits,
    plain_limits,
    random_limits,
    random_model,
    slow_objective,
)

MODEL = random_model(np.random.default_rng(1), sites=3, files=6, users=8)


def placed(probabilities, constraints, **options):
    solution = Solution(csr_array(np.array(probabilities, dtype=float)))
    site_ids = MODEL.demand.site_ids
    return place(MODEL, constraints, solution, site_ids, SolverSettings(**options)).toarray()


def test_over_seeds_each_file_is_placed_as_often_as_its_probability_says():
    probabilities = [[0.9, 0.1, 0, 0, 0, 0], [1, 0, 0.25, 0.25, 0.5, 0], [1 / 3] * 6]

    nights = np.array(
        [placed(probabilities, plain_limits(MODEL, 2), seed=n) > 0 for n in range(300)]
    )

    assert nights.mean(axis=0) == pytest.approx(np.array(probabilities), abs=0.08)
    assert (nights.sum(axis=2) == [1, 2, 2]).all()


def test_a_site_keeps_its_draw_until_it_is_asked_to_redraw():
    probabilities, limits = np.full((3, 6), 1 / 3), plain_limits(MODEL, 2)
    first = placed(probabilities, limits, seed=0) > 0
    tonight = replace(limits, current=csr_array(first * 1.0))

    assert ((placed(probabilities, tonight, seed=1) > 0) == first).all()
    redrawn = placed(probabilities, tonight, seed=1, redraw=True)
    assert (redrawn == placed(probabilities, limits, seed=1)).all()
    assert ((redrawn > 0) != first).any()


def test_files_rank_by_what_the_network_would_lose_without_them():
    contents = np.array([[1, 1, 1, 0, 1, 0], [1, 0, 1, 1, 0, 1], [0, 1, 1, 1, 1, 0]], dtype=float)

    ranks = placed(contents, plain_limits(MODEL, 4))

    for site in range(3):
        without = np.repeat(contents[None], 4, axis=0)
        without[range(4), site, np.argsort(ranks[site])[2:]] = 0
        assert (np.diff(slow_objective(MODEL, without)) >= -1e-12).all()


@settings(max_examples=8)
@given(seed=st.integers(0, 2**32))
def test_drawn_contents_keep_every_limit_strictly(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, sites=4, files=12, users=6, fairness_weight=1)
    constraints = random_limits(rng, model)
    solution = solve_auto(model, constraints, SolverSettings(gap=0.02), Monitor())

    for draw in range(8):
        options = SolverSettings(seed=draw, redraw=True)
        contents = place(model, constraints, solution, model.demand.site_ids, options)
        assert keeps_limits(constraints, contents.sign())


def test_room_that_a_draw_leaves_goes_to_files_that_fit():
    limits = replace(plain_limits(MODEL, 3), file_sizes=np.array([4.0, 1, 1, 1, 1, 1]))

    contents = placed([[0.75, 0, 0, 0, 0, 0]] * 3, limits) > 0

    assert (contents @ limits.file_sizes).tolist() == [3, 3, 3]


@pytest.mark.parametrize(("size", "codes"), [(2, ["files_large_for_caches"]), (1, [])])
def test_a_file_that_no_draw_can_hold_is_warned_of(size, codes):
    limits = replace(plain_limits(MODEL, 3), file_sizes=np.array([2.0, size, 1, 1, 1, 1]))
    solution = Solution(csr_array([[1, 0.5, 0, 0, 0, 0]] * 3))

    assert [notice.code for notice in placement_warnings(limits, solution)] == codes
