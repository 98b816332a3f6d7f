import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

from cellcache.optimize.evaluate import evaluate_policy
from tests.support.small_problems import random_model, slow_objective, slow_user_utility


@given(seed=st.integers(0, 2**32), links=st.integers(1, 3), neighbors=st.integers(1, 5))
def test_every_request_goes_to_the_best_source_that_holds_its_file(seed, links, neighbors):
    rng = np.random.default_rng(seed)
    model = random_model(rng, 6, 7, 5, links, neighbors, fairness_weight=0.3, fairness_tail=0.3)
    policy = rng.uniform(-0.5, 1.2, (6, 7)).clip(0, 1)

    value = evaluate_policy(model, csr_array(policy))

    utility = slow_user_utility(model, policy)
    assert value.user_utility == pytest.approx(utility, rel=1e-12)
    assert value.figures.min_user_utility == pytest.approx(utility.min())
    assert value.objective == pytest.approx(slow_objective(model, policy))


@pytest.mark.parametrize(("tail", "count"), [(0, 1), (0.001, 1), (0.07, 7), (0.071, 8), (1, 100)])
def test_the_tail_is_a_head_count_rounded_up(tail, count):
    model = random_model(np.random.default_rng(0), users=100, fairness_weight=1, fairness_tail=tail)

    assert model.objective_of(np.arange(100.0)[::-1]) == pytest.approx((count - 1) / 2)


def test_cells_average_to_the_network_and_an_unvisited_one_has_no_utility():
    model = random_model(np.random.default_rng(0), sites=12, users=3, links=2)
    visits = model.demand.visits
    traffic = np.bincount(visits.site, model.activity[visits.user] * visits.share, 12)

    value = evaluate_policy(model, csr_array(np.full((12, 4), 0.3)))

    assert (np.isnan(value.cell_utility) == (traffic == 0)).all()
    assert np.nansum(traffic * value.cell_utility) == pytest.approx(value.objective)
