import numpy as np
import pytest
from scipy.sparse import csr_array

from cellcache.demand.statistics import (
    MAX_SKEW,
    fit_mandelbrot_zipf,
    fit_zipf,
    mean_similarity,
    ranked_locality,
    zipf,
)


def test_zipf_gives_the_papers_share_for_the_first_of_seven_cells():
    assert zipf(7, 5)[0] == pytest.approx(0.96, abs=0.005)
    assert zipf(3, 1, plateau=1) == pytest.approx(np.array([6, 4, 3]) / 13)


@pytest.mark.parametrize(("skew", "plateau"), [(2.68, 500), (0.64, -0.49), (0.42, 2.89), (0.6, 0)])
def test_a_fit_recovers_the_law_from_its_shuffled_counts(skew, plateau):
    counts = np.random.default_rng(0).permutation(1e6 * zipf(500, skew, plateau))
    fit = fit_mandelbrot_zipf(counts)
    assert (fit.skew, fit.plateau, fit.misfit) == pytest.approx((skew, plateau, 0), 1e-3, 1e-3)


def test_a_fit_recovers_the_skew_from_sampled_requests():
    counts = np.random.default_rng(0).multinomial(200_000, zipf(300, 0.8))
    assert fit_zipf(counts).skew == pytest.approx(0.8, abs=0.01)


def test_plain_zipf_fits_a_plateau_worse():
    shares = zipf(500, 2, plateau=50)
    assert fit_zipf(shares).misfit > 0.1 > 1e-4 > fit_mandelbrot_zipf(shares).misfit


@pytest.mark.parametrize(("weights", "skew"), [([3], 0), ([2, 2, 2], 0), ([0, 5, 0], MAX_SKEW)])
@pytest.mark.parametrize("fit", [fit_zipf, fit_mandelbrot_zipf])
def test_even_and_utterly_uneven_weights_have_a_finite_fit(fit, weights, skew):
    found = fit(np.array(weights))
    assert (found.skew, found.plateau) == (skew, 0)


def test_mean_similarity_is_the_mean_over_all_pairs_of_users_with_any_preference():
    rng = np.random.default_rng(0)
    rows = rng.random((30, 12)) * (rng.random((30, 12)) < 0.6)
    unit = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    expected = (unit @ unit.T)[np.triu_indices(30, 1)].mean()
    assert mean_similarity(csr_array(np.vstack([rows, np.zeros(12)]))) == pytest.approx(expected)


def test_mean_similarity_copes_with_more_users_than_pairs_could_be_listed_for():
    users = 120_000
    rows = csr_array((np.ones(users), (np.arange(users), np.arange(users) % 4)))
    assert mean_similarity(rows) == pytest.approx((users / 4 - 1) / (users - 1))


def test_locality_is_ranked_within_each_user():
    locations = csr_array([[0.2, 0.8, 0], [0, 0, 1], [0.6, 0.1, 0.3]])
    assert ranked_locality(locations) == pytest.approx([0.8, 0.5 / 3, 0.1 / 3])
