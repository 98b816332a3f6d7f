import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellcache.optimize.cvar import project_dual_weights


@given(
    seed=st.integers(0, 2**32),
    tail_count=st.integers(1, 20),
    scale=st.sampled_from([0, 1e-9, 1, 1e4]),
)
def test_any_target_is_projected_to_valid_dual_weights(seed, tail_count, scale):
    rng = np.random.default_rng(seed)

    weights = project_dual_weights(scale * rng.normal(size=20), tail_count, rng.lognormal(size=20))

    assert weights.sum() == pytest.approx(1, abs=1e-13)
    assert weights.min() >= 0
    assert weights.max() <= 1 / tail_count + 1e-15
