"""Run a replay, and report how each method did."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import get_args

import numpy as np

from cellcache.demand.demand import Demand
from cellcache.demand.learning.history import from_days
from cellcache.network.tables import compute_tables
from cellcache.optimize.monitor import IsCancelled, Monitor, OnProgress
from cellcache.planning.solve import TableSource, cached_tables
from cellcache.reactive.caches import Rule
from cellcache.schemas.base import Notice
from cellcache.schemas.problem import Method
from cellcache.schemas.reactive import Eviction
from cellcache.schemas.replay import CurvePoint, Outcomes, Period, ReplayReport
from cellcache.simulation.knowledge import counted_demand, known_network, learned_before
from cellcache.simulation.methods import PlannedCaches, Record, play_reactive, with_method
from cellcache.simulation.plan import ReplayPlan, Span
from cellcache.simulation.scoring import Scorer
from cellcache.simulation.verdict import judge
from cellcache.version import __version__

_EVICTIONS: tuple[Eviction, ...] = get_args(Eviction)
_BASELINES: dict[str, Method] = {
    "global_popularity": "global_popularity",
    "local_popularity": "local_popularity",
    "hindsight": "auto",
}


def replay(
    plan: ReplayPlan,
    *,
    on_progress: OnProgress | None = None,
    is_cancelled: IsCancelled | None = None,
    table_source: TableSource = compute_tables,
) -> ReplayReport:
    """Replay the requests after the split against the policy, and against simpler caches."""
    monitor = Monitor(on_progress=on_progress, is_cancelled=is_cancelled)
    monitor.report_stage("geometry")
    table_source, settings = cached_tables(table_source), plan.settings
    routing = plan.routing(table_source)
    policies = {
        scale: PlannedCaches(plan, routing, settings, table_source, is_cancelled, scale)
        for scale in plan.planned_scales
    }
    baselines = {
        name: PlannedCaches(plan, routing, with_method(settings, how), table_source, is_cancelled)
        for name, how in _BASELINES.items()
    }
    learning, periods, notices = None, [], []
    for span, learned in play_periods(plan, list(policies.values()), monitor):
        _play_baselines(plan, span, learned, baselines)
        policy = policies[1].last
        assert policy is not None
        learning = learning or policy.summary.learning or learned.learning
        notices.append(policy.summary.warnings)
        share = policy.summary.reactive and policy.summary.reactive.pinned_share
        if len(span):
            start = from_days(span.start_day)
            periods.append(Period(start=start, requests=len(span), pinned_share=share))
    assert learning is not None

    records = {"policy": policies[1].record} | {name: of.record for name, of in baselines.items()}
    rules: tuple[Rule, ...] = (*_EVICTIONS, "lfu")
    for rule in rules:
        monitor.report_stage("simulating")
        records[rule] = play_reactive(plan, routing, rule)
    scorer = Scorer.of(plan, routing)
    own_rule = "lru" if settings.reactive is None else settings.reactive.eviction
    report = ReplayReport(
        split=from_days(plan.split_day),
        last_request=from_days(plan.log.day[-1]),
        refresh_days=settings.refresh_days,
        metric=settings.objective.metric,
        has_sizes=scorer.size_unit != "files",
        size_unit=scorer.size_unit,
        earlier_requests=learning.requests,
        requests=len(scorer.size),
        traffic=float(scorer.size.sum()),
        users=len(np.unique(plan.log.user[plan.played_rows])),
        unseen_share=_unseen_requests(plan) / len(scorer.size),
        outcomes=Outcomes(
            **{name: scorer.outcome(record, records[own_rule]) for name, record in records.items()}
        ),
        periods=periods,
        learning=learning,
        warnings=_warnings(plan, notices),
        eviction=own_rule,
        has_reactive_tier=settings.reactive is not None,
        fill_price=settings.objective.fill_price,
        curve=_curve(scorer, policies, records, monitor),
        version=__version__,
    )
    others = (rule for rule in _EVICTIONS if rule != own_rule)
    rival = min(others, key=lambda rule: scorer.priced_traffic(records[rule]))
    over_plan = scorer.gain(records[rival], records["policy"])
    verdict = judge(report, rival, over_plan, scorer.largest_file_share)
    return report.model_copy(update={"verdict": verdict})


def play_periods(
    plan: ReplayPlan, methods: Sequence[PlannedCaches], monitor: Monitor
) -> Iterator[tuple[Span, Demand]]:
    """Let `methods` plan and play each period. Yields it afterwards, with what they knew."""
    for number, span in enumerate(plan.periods):
        for done, method in enumerate(methods):
            monitor.report_stage("replaying", (number + done / len(methods)) / len(plan.periods))
            if not done:
                learned = learned_before(plan, span.start_day)
                network = known_network(plan, learned)
            method.play(span.rows, network, learned)
        yield span, learned


def _play_baselines(
    plan: ReplayPlan, span: Span, learned: Demand, baselines: dict[str, PlannedCaches]
) -> None:
    if not len(span):
        for baseline in baselines.values():
            baseline.record.add(np.empty(0, dtype=np.int16))
        return
    network, so_far = known_network(plan, learned), counted_demand(plan, slice(span.rows.start))
    baselines["global_popularity"].play(span.rows, network, so_far)
    baselines["local_popularity"].play(span.rows, network, so_far)
    baselines["hindsight"].play(span.rows, plan.whole.network, counted_demand(plan, span.rows))


def _warnings(plan: ReplayPlan, of_plans: list[list[Notice]]) -> list[Notice]:
    """One for each code. One that concerns a plan, and not the inputs, says how many plans."""
    warnings = {notice.code: notice for notice in (*plan.warnings, *plan.demand.warnings)}
    of_inputs = {notice.code for notice in plan.whole.warnings}
    counts = Counter(code for notices in of_plans for code in {of.code for of in notices})
    for notice in chain.from_iterable(of_plans):
        message = notice.message
        if notice.code not in of_inputs and len(of_plans) > 1:
            message = f"In {counts[notice.code]} of the {len(of_plans)} plans: {message}"
        warnings.setdefault(notice.code, Notice(code=notice.code, message=message))
    # The whole problem has been checked, so these can only be sites that the log names later.
    warnings.pop("constraints_at_unknown_sites", None)
    return list(warnings.values())


def _curve(
    scorer: Scorer,
    policies: dict[float, PlannedCaches],
    records: dict[str, Record],
    monitor: Monitor,
) -> list[CurvePoint]:
    """`records` are those at the problem's own cache size."""
    plan, points = scorer.plan, []
    for number, scale in enumerate(plan.scales):
        monitor.report_stage("simulating", number / len(plan.scales))
        played = {
            rule: records[rule] if scale == 1 else play_reactive(plan, scorer.routing, rule, scale)
            for rule in _EVICTIONS
        }
        capacity = plan.capacity(scale)
        points.append(
            CurvePoint(
                scale=scale,
                cache_size=capacity.sum() / max(np.count_nonzero(capacity), 1),
                policy=scorer.priced_traffic(policies[scale].record) if scale in policies else None,
                **{rule: scorer.priced_traffic(record) for rule, record in played.items()},
            )
        )
    return points


def _unseen_requests(plan: ReplayPlan) -> int:
    """Count the requests for files that nobody had requested before the period began."""
    # Files are numbered by their first request, so a new file has a higher number than any before.
    file, newest = plan.log.file, np.maximum.accumulate(plan.log.file)
    return sum(int((file[span.rows] > newest[span.rows.start - 1]).sum()) for span in plan.periods)
