"""The forecast beside reactive caches, on logs whose true rates are known."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from cellcache.reactive.features import HALF_LIVES, RequestCounts
from cellcache.reactive.forecast import LATER_DISCOUNTS, Regression
from tests.support.caches import inputs_of

SITES, FILES, DAYS = 5, 600, 24


def counts_of(inputs):
    sites, files = inputs.recency.shape
    return RequestCounts(inputs, np.ones(files), np.full(sites, float(files)))


def features_on(counts, night, sites=SITES, files=FILES):
    return counts.features_on(night, np.ones(sites, np.bool_), np.ones(files, np.bool_))


def forecast_of(rates, seed=0):
    """`rates` is (days, sites, files). Returns the forecast's `next` and `later`, both dense."""
    rng = np.random.default_rng(seed)
    cell = np.repeat(np.arange(rates.size), rng.poisson(rates).ravel())
    day, site, file = np.unravel_index(cell, rates.shape)
    counts = counts_of(inputs_of(day + rng.random(len(day)), site, file, sites=SITES, files=FILES))
    features = {night: features_on(counts, night) for night in range(12, 0, -1)}
    requests = {night: counts.requests_after(night) for night in features}
    forecast = Regression.fit(features, requests, 0).predict(features_on(counts, 0))
    return [
        csr_array((values, forecast.file, forecast.start), (SITES, FILES)).toarray()
        for values in (forecast.next, forecast.later)
    ]


def test_the_features_are_the_decayed_counts_up_to_that_night():
    rng = np.random.default_rng(0)
    day = np.sort(rng.uniform(0, 9, 3_000))
    site, file = rng.integers(3, size=len(day)), rng.integers(20, size=len(day))
    counts = counts_of(inputs_of(day, site, file))
    for night in (5, 2, 0):
        features, now = features_on(counts, night, 3, 20), day[-1] - night
        for pair, rates in enumerate(features.rates(slice(None))):
            times = day[
                (site == features.site[pair]) & (file == features.file[pair]) & (day <= now)
            ]
            decayed = (0.5 ** ((now - times[:, np.newaxis]) / HALF_LIVES)).sum(axis=0)
            covered = HALF_LIVES / np.log(2) * (1 - 0.5 ** ((now - day[0]) / HALF_LIVES))
            assert rates[: len(HALF_LIVES)] == pytest.approx(decayed / covered, 1e-4, abs=1e-6)
        assert len(features.file) == 60


def test_a_users_quick_repeats_count_little():
    day, user = [0, *[1.99] * 22, 2], [0, *[1] * 11, *range(2, 13), 0]
    inputs = inputs_of(day, [0] * 24, [0, *[1] * 11, *[2] * 11, 0], user=user)
    assert counts_of(inputs).requests_after(1).toarray()[0, 1:] == pytest.approx([2, 11])


def test_steady_rates_are_recovered_and_expected_to_last():
    truth = np.outer([3, 2, 1, 1, 0.5], 20 / np.arange(1, FILES + 1))
    first, later = forecast_of(np.tile(truth, (DAYS, 1, 1)))
    is_lukewarm = (truth > 0.05) & (truth < 2)
    assert first[is_lukewarm].sum() == pytest.approx(truth[is_lukewarm].sum(), rel=0.05)
    assert later.sum() == pytest.approx(truth.sum() * LATER_DISCOUNTS.sum(), rel=0.1)
    # Pooling the sites must beat each site's own mean, whose variance is truth / DAYS.
    assert ((first - truth) ** 2 / truth)[is_lukewarm].mean() < 0.5 / DAYS


def test_sites_with_their_own_favourites_do_not_get_each_others():
    is_own = np.arange(FILES) % SITES == np.arange(SITES)[:, np.newaxis]
    first, _ = forecast_of(np.tile(is_own * 1.0, (DAYS, 1, 1)))
    assert first[is_own].mean() == pytest.approx(1, rel=0.1)
    assert first[~is_own].mean() < 0.02


def test_files_that_fade_are_expected_to_fade():
    age = np.arange(DAYS + 1)[:, np.newaxis] - np.arange(FILES) % DAYS
    rates = np.tile(np.where(age >= 0, 4 * 0.4 ** age.clip(0), 0)[:, np.newaxis], (1, SITES, 1))
    first, later = forecast_of(rates[:DAYS])
    assert first.sum() == pytest.approx(rates[DAYS].sum(), rel=0.15)
    # Steady files would have about four times this ratio.
    truth = LATER_DISCOUNTS @ 0.4 ** np.arange(1, 4)
    assert later.sum() / first.sum() == pytest.approx(truth, rel=0.25)
