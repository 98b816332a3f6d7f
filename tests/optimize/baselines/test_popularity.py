import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellcache.optimize.baselines.popularity import global_popularity, local_popularity
from tests.support.small_problems import keeps_limits, plain_limits, random_limits, random_model

seeds = st.integers(0, 2**32)


@given(seed=seeds)
def test_each_cache_holds_the_most_requested_files(seed):
    model = random_model(np.random.default_rng(seed), sites=4, files=30, users=9, links=2)
    visits, requests = model.demand.visits, np.zeros((4, 30))
    weights = (model.activity[visits.user] * visits.share)[:, None]
    np.add.at(requests, visits.site, weights * model.demand.profiles.toarray()[visits.profile])

    local = local_popularity(model, plain_limits(model, 5)).probabilities.toarray()
    everywhere = global_popularity(model, plain_limits(model, 5)).probabilities.toarray()

    total = requests.sum(axis=0)
    assert (local == (requests > np.sort(requests)[:, [-6]])).all()
    assert (everywhere == (total > np.sort(total)[-6])).all()


@pytest.mark.parametrize("method", [global_popularity, local_popularity])
@given(seed=seeds)
def test_whole_files_within_every_limit(method, seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, sites=4, files=20)
    constraints = random_limits(rng, model)

    policy = method(model, constraints).probabilities

    assert set(policy.data) <= {1}
    assert keeps_limits(constraints, policy)
