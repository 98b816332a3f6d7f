import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellcache.optimize.placement.sampling import site_offset, systematic_draw

OFFSETS = (np.arange(240) + 0.5) / 240


def draws(probabilities):
    return np.array([systematic_draw(np.array(probabilities, dtype=float), at) for at in OFFSETS])


@given(st.lists(st.floats(0, 1) | st.sampled_from([0, 1]), min_size=1, max_size=12))
def test_marginals_are_exact_and_the_count_is_within_one_of_their_sum(probabilities):
    picked = draws(probabilities)

    assert picked.mean(axis=0) == pytest.approx(probabilities, abs=1.01 / len(OFFSETS))
    assert (abs(picked.sum(axis=1) - sum(probabilities)) < 1).all()


@pytest.mark.parametrize("probabilities", [[0.9, 0.1], [1 / 3] * 3, [0.0005] * 2000])
def test_probabilities_that_add_up_to_one_give_exactly_one_file(probabilities):
    picked = draws(probabilities)

    assert set(picked.sum(axis=1)) == {1}
    assert picked.mean(axis=0) == pytest.approx(probabilities, abs=1 / len(OFFSETS))


def test_offsets_are_uniform_independent_between_sites_and_fixed():
    first, second = (np.array([site_offset(n, site) for n in range(4000)]) for site in "ab")

    assert np.histogram(first, 4, (0, 1))[0] == pytest.approx([1000] * 4, rel=0.1)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.05
    # Were this to change, an upgrade would move files at every site.
    assert site_offset(0, "a") == pytest.approx(0.7926263817, abs=1e-9)
