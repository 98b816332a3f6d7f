import pytest

from cellcache.schemas.replay import Gain, Outcome, Outcomes, ReplayReport
from cellcache.simulation.verdict import judge


def gain(estimate, margin):
    return Gain(estimate=estimate, low=estimate - margin, high=estimate + margin)


def outcome(estimate, margin, **figures):
    figures = {"fill_share": 0, "fill_traffic": 0, "byte_hit_ratio": 0.4} | figures
    return Outcome.model_construct(
        gain=gain(estimate, margin), priced_traffic=0.5 - estimate, **figures
    )


def verdict_on(planning, rival=(0, 0.01), *, periods=10, largest_file_share=0.01, **keys):
    """LRU's priced traffic is 0.5. `planning` and `rival` are gains over it, with their margins."""
    outcomes = Outcomes.model_construct(
        policy=outcome(*planning, fill_share=0.25, fill_traffic=500),
        lru=outcome(0, 0),
        gdsf=outcome(*rival, byte_hit_ratio=0.3),
    )
    keys = {"fill_price": 0.1, "metric": "bytes", "has_sizes": True, "traffic": 1_000} | keys
    keys = {"requests": 1_000, "refresh_days": 1} | keys
    report = ReplayReport.model_construct(outcomes=outcomes, periods=[None] * periods, **keys)
    return judge(report, "gdsf", gain(rival[0] - planning[0], rival[1]), largest_file_share)


@pytest.mark.parametrize(
    ("planning", "finding", "words"),
    [
        ((0.05, 0.01), "gain", "falls by 10.0%, from 0.500 to 0.450 (5.0 points better, give"),
        ((-0.05, 0.01), "loss", "loses to LRU: priced traffic rises by 10.0%"),
        ((0, 0), "no_gain", "gains nothing over LRU: priced traffic stays at 0.500."),
        ((0.001, 0.0001), "no_gain", "gains nothing over LRU"),
        ((0.05, 0.06), "unclear", "can't tell"),
        ((-0.01, 0.06), "unclear", "(1.0 points worse, give or take 6.0)"),
    ],
)
def test_only_a_gain_beyond_doubt_is_called_one(planning, finding, words):
    verdict = verdict_on(planning)
    assert (verdict.finding, verdict.better_eviction) == (finding, None)
    assert words in verdict.text


@pytest.mark.parametrize(
    ("rival", "words"),
    [
        ((0.1, 0.01), "GDSF, with no plan, would gain more (10.0 points better"),
        ((0.055, 0.01), "GDSF, with no plan, would gain about as much or more"),
        ((0.04, 0.01), None),
        ((0.1, 0.2), None),
    ],
)
def test_another_rule_is_advised_if_it_clearly_gains_and_beats_the_plan(rival, words):
    verdict = verdict_on((0.05, 0.01), rival)
    assert verdict.better_eviction == (words and "gdsf")
    assert words in verdict.text if words else "GDSF" not in verdict.text


def test_a_free_fill_and_a_single_period_are_pointed_out():
    text = verdict_on((0.05, 0.01), fill_price=0, periods=1).text
    assert "fill as free, and it was 25.0%" in text
    assert "One period" in text


def test_an_unclear_result_names_its_cause():
    assert "Only 3 periods" in verdict_on((0.05, 0.06), periods=3).text
    assert "One file makes up 60%" in verdict_on((0.05, 0.06), largest_file_share=0.6).text


def test_a_handful_of_requests_proves_nothing():
    verdict = verdict_on((0.05, 0.01), (0.1, 0.01), requests=67)
    assert (verdict.finding, verdict.better_eviction) == ("unclear", None)
    assert "only 67 requests" in verdict.text


@pytest.mark.parametrize(("days", "words"), [(1 / 8, "every 3 h"), (1 / 288, "every 5 min")])
def test_a_gain_from_frequent_plans_is_not_passed_off_as_nightly(days, words):
    assert words in verdict_on((0.05, 0.01), refresh_days=days).text


def test_a_gain_in_requests_that_costs_bytes_is_pointed_out():
    text = verdict_on((0.05, 0.01), (0.1, 0.01), metric="hit").text
    assert "rises from 0.600 to 0.650 with planning and 0.700 with GDSF" in text
    assert "By size" not in verdict_on((0.05, 0.01), metric="hit", traffic=1e9).text
