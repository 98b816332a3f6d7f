"""Say in plain words what a replay found."""

from cellcache.errors import count_of
from cellcache.schemas.reactive import Eviction
from cellcache.schemas.replay import METHOD_LABELS, Finding, Gain, Outcome, ReplayReport, Verdict
from cellcache.simulation.plan import format_period

# A gain or loss of less than this share of the requested traffic is not worth acting on.
_NEGLIGIBLE = 0.002
# An interval that ends below this rules out a gain that would be worth a longer replay.
_SMALL = 0.01
# With fewer, an interval says little: two caches may agree on every request by chance.
_MIN_REQUESTS = 200
_FEW_PERIODS = 5
_DOMINANT_FILE_SHARE = 0.2


def judge(
    report: ReplayReport, rival: Eviction, rival_over_plan: Gain, largest_file_share: float
) -> Verdict:
    """`rival` is the best eviction rule other than the operator's."""
    policy, rivals_gain = report.outcomes.policy, getattr(report.outcomes, rival).gain
    assert policy.gain is not None
    has_evidence = report.requests >= _MIN_REQUESTS
    finding = _finding(policy.gain) if has_evidence else "unclear"
    sentences = [_planning(report, finding)]
    if not report.fill_price and policy.fill_share:
        sentences.append(
            f"That counts the fill as free, and it was {policy.fill_share:.1%} of the requested "
            "traffic."
        )
    is_better = has_evidence and _finding(rivals_gain) == "gain" and rival_over_plan.estimate > 0
    if is_better:
        amount = "more" if _finding(rival_over_plan) == "gain" else "about as much or more"
        sentences.append(
            f"Switching the caches to {METHOD_LABELS[rival]}, with no plan, would gain {amount} "
            f"({_points(rivals_gain)})."
        )
    if report.metric == "hit" and report.has_sizes:
        sentences += _by_size(report, ["policy"] * (finding == "gain") + [rival] * is_better)

    text = " ".join(sentences + _doubts(report, finding, largest_file_share))
    return Verdict(finding=finding, better_eviction=rival if is_better else None, text=text)


def _planning(report: ReplayReport, finding: Finding) -> str:
    policy, own = report.outcomes.policy, METHOD_LABELS[report.eviction]
    gain, after = policy.gain, policy.priced_traffic
    assert gain is not None
    assert after is not None
    if finding == "no_gain" and not gain.estimate:
        return f"Planning gains nothing over {own}: priced traffic stays at {after:.3f}."
    before = after + gain.estimate
    relative = f" by {abs(gain.estimate) / before:.1%}," if before > _NEGLIGIBLE else ""
    opening = {
        "gain": f"Planning gains over {own}: priced traffic falls{relative}",
        "loss": f"Planning loses to {own}: priced traffic rises{relative}",
        "no_gain": f"Planning gains nothing over {own}: priced traffic goes",
        "unclear": f"This log can't tell whether planning gains over {own}: priced traffic goes",
    }[finding]
    return f"{opening} from {before:.3f} to {after:.3f} ({_points(gain)})."


def _doubts(report: ReplayReport, finding: Finding, largest_file_share: float) -> list[str]:
    """What limits the finding, the gravest cause only."""
    periods, days, advice = len(report.periods), report.refresh_days or 1, "Replay a longer log."
    if report.requests < _MIN_REQUESTS:
        return [f"The replay played only {count_of(report.requests, 'request')}.", advice]
    if finding == "unclear" and largest_file_share >= _DOMINANT_FILE_SHARE:
        return [f"One file makes up {largest_file_share:.0%} of the traffic.", advice]
    if periods == 1:
        return ["One period can't show how much the result varies from fill to fill."]
    if finding == "unclear" and periods < _FEW_PERIODS:
        return [f"Only {periods} periods were played.", advice]
    if finding == "gain" and days < 1:
        return [f"A plan was made every {format_period(days)}, and nightly plans may gain less."]
    return []


def _by_size(report: ReplayReport, advised: list[str]) -> list[str]:
    """Point out where a method that serves more requests loads the backhaul more."""

    def priced(name: str) -> float:
        outcome: Outcome = getattr(report.outcomes, name)
        return (
            1 - outcome.byte_hit_ratio + report.fill_price * outcome.fill_traffic / report.traffic
        )

    own, labels = priced(report.eviction), METHOD_LABELS | {"policy": "planning"}
    worse = [
        f"{priced(name):.3f} with {labels[name]}"
        for name in advised
        if priced(name) >= own + _NEGLIGIBLE
    ]
    if not worse:
        return []
    return [
        f"That counts requests. By size, priced traffic rises from {own:.3f} to "
        f"{' and '.join(worse)}.",
        "To relieve the backhaul, replay with the metric `bytes`.",
    ]


def _finding(gain: Gain) -> Finding:
    if gain.low is None or gain.high is None:
        return "unclear" if gain.estimate else "no_gain"
    if gain.low > 0 and gain.estimate >= _NEGLIGIBLE:
        return "gain"
    if gain.high < 0 and gain.estimate <= -_NEGLIGIBLE:
        return "loss"
    return "no_gain" if gain.high < _SMALL and gain.estimate < _NEGLIGIBLE else "unclear"


def _points(gain: Gain) -> str:
    words = f"{100 * abs(gain.estimate):.1f} points {'worse' if gain.estimate < 0 else 'better'}"
    if gain.high is None:
        return words
    return f"{words}, give or take {100 * (gain.high - gain.estimate):.1f}"
