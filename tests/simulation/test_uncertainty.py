import numpy as np
import pytest
from scipy import stats

from cellcache.simulation.uncertainty import Totals, gain_of

TRUE_GAIN = 0.02


def totals(table):
    return Totals(table.sum(axis=1), table.sum(axis=0))


def simulated_gain(rng, periods, size_sigma, period_sd, file_sd, carry_over=0.0):
    """Each of 300 files and each period has an effect of its own on the share that is saved."""
    requests = rng.poisson(50 / np.arange(1, 301) ** 0.8, (periods, 300))
    traffic = requests * rng.lognormal(0, size_sigma, 300)
    shocks = rng.normal(0, period_sd, periods)
    for period in range(1, periods):
        shocks[period] += carry_over * shocks[period - 1]
    share = TRUE_GAIN + shocks[:, np.newaxis] + rng.normal(0, file_sd, 300)
    saving = traffic * (share + rng.normal(0, 0.1, traffic.shape))
    return gain_of(totals(saving), totals(traffic))


@pytest.mark.parametrize(
    ("periods", "size_sigma", "period_sd", "file_sd", "carry_over"),
    [
        pytest.param(2, 0, 0.05, 0, 0, id="two unlike periods"),
        pytest.param(5, 0, 0.05, 0, 0, id="five unlike periods"),
        pytest.param(60, 0, 0.05, 0, 0.5, id="trends that last for days"),
        pytest.param(1, 3, 0, 0.2, 0, id="one period and a few huge files"),
        pytest.param(14, 3, 0, 0.2, 0, id="a few huge files"),
        pytest.param(6, 1.5, 0.05, 0.1, 0, id="both"),
    ],
)
def test_the_interval_covers_the_true_gain(periods, size_sigma, period_sd, file_sd, carry_over):
    rng = np.random.default_rng(0)
    gains = [
        simulated_gain(rng, periods, size_sigma, period_sd, file_sd, carry_over) for _ in range(400)
    ]
    coverage = np.mean([gain.low <= TRUE_GAIN <= gain.high for gain in gains])
    assert 0.91 <= coverage < 1


def test_with_equal_periods_it_is_the_paired_t_interval():
    saving = np.array([3.0, 5, 4, 9, 1])
    gain = gain_of(totals(saving[:, np.newaxis]), totals(np.full((5, 1), 100.0)))
    expected = stats.ttest_1samp(saving / 100, 0).confidence_interval()
    assert (gain.low, gain.high) == pytest.approx(expected)


def test_a_gain_that_one_huge_file_makes_is_not_certain():
    traffic = np.tile([1000.0, *np.ones(500)], (10, 1))
    assert gain_of(totals(traffic * (traffic > 1) / 2), totals(traffic)).low < 0
    assert gain_of(totals(traffic / 2), totals(traffic)).low == pytest.approx(0.5)


def test_a_period_without_traffic_still_pays_for_its_fill():
    gain = gain_of(
        totals(np.array([[-1.0], [3], [-1], [3]])), totals(np.array([[0.0], [5], [0], [5]]))
    )
    assert gain.low < gain.estimate == 0.4 < gain.high


def test_one_period_and_one_file_give_no_interval():
    gain = gain_of(totals(np.ones((1, 1))), totals(np.full((1, 1), 4.0)))
    assert (gain.estimate, gain.low, gain.high) == (0.25, None, None)
