"""Run a replay, and report each method's hit ratios and traffic."""

import numpy as np

from cellcache.arrays import Floats
from cellcache.demand.learning.history import from_days
from cellcache.network.tables import compute_tables
from cellcache.optimize.monitor import IsCancelled, Monitor, OnProgress
from cellcache.planning.solve import TableSource, cached_tables
from cellcache.reactive.caches import Caches, Rule
from cellcache.reactive.routing import MISS, Routing, Slots
from cellcache.schemas.demand import LearningReport
from cellcache.schemas.replay import Outcome, Outcomes, Period, ReplayReport
from cellcache.simulation.plan import ReplayPlan
from cellcache.simulation.proactive import (
    ProactiveCaches,
    counted_demand,
    learned_before,
    with_method,
)
from cellcache.version import __version__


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
    table_source, log = cached_tables(table_source), plan.log
    routing = plan.routing(table_source)
    methods = {
        "policy": plan.settings,
        "global_popularity": with_method(plan.settings, "global_popularity"),
        "local_popularity": with_method(plan.settings, "local_popularity"),
        "hindsight": with_method(plan.settings, "auto"),
    }
    caches = {
        name: ProactiveCaches(plan, settings, table_source, is_cancelled)
        for name, settings in methods.items()
    }
    served: dict[str, list[Slots]] = {name: [] for name in caches}
    learning: LearningReport | None = None
    warnings = {notice.code: notice for notice in plan.demand.warnings}
    for number, period in enumerate(plan.periods):
        monitor.report_stage("replaying", number / len(plan.periods))
        learned = learned_before(plan, period.start_day)
        so_far = counted_demand(plan, slice(period.rows.start))
        demands = (learned, so_far, so_far, counted_demand(plan, period.rows))
        for name, demand in zip(caches, demands, strict=True):
            served[name].append(routing.served_by(caches[name].fill(demand), period.rows))
        learning, policy = learning or learned.learning, caches["policy"].last
        assert policy is not None
        warnings = {notice.code: notice for notice in policy.summary.warnings} | warnings
    assert learning is not None

    rows, file_sizes = slice(plan.periods[0].rows.start, None), plan.whole.constraints.file_sizes
    # A file that has left the catalog counts as a miss of mean size.
    sizes = np.append(file_sizes, file_sizes.mean())[routing.file[rows]]
    outcomes = {
        name: _outcome(plan, routing, sizes, np.concatenate(slots), caches[name].fill_traffic)
        for name, slots in served.items()
    }
    rules: tuple[Rule, ...] = ("lru", "lfu")
    for name in rules:
        monitor.report_stage(name)
        slots = Caches.empty(name, plan.whole.constraints).serve(routing, slice(None))
        outcomes[name] = _outcome(plan, routing, sizes, slots[rows], fill_traffic=0)
    return ReplayReport(
        split=from_days(plan.split_day),
        last_request=from_days(log.day[-1]),
        refresh_days=plan.settings.refresh_days,
        metric=plan.settings.objective.metric,
        has_sizes=plan.whole.size_unit != "files",
        size_unit=plan.whole.size_unit,
        earlier_requests=learning.requests,
        requests=len(sizes),
        traffic=float(sizes.sum()),
        users=len(np.unique(log.user[rows])),
        unseen_share=_unseen_requests(plan) / len(sizes),
        outcomes=Outcomes(**outcomes),
        periods=[
            Period(start=from_days(span.start_day), requests=span.rows.stop - span.rows.start)
            for span in plan.periods
        ],
        learning=learning,
        warnings=list(warnings.values()),
        version=__version__,
    )


def _outcome(
    plan: ReplayPlan, routing: Routing, sizes: Floats, slots: Slots, fill_traffic: float
) -> Outcome:
    """`sizes` and `slots` have one entry for each request after the split."""
    first, *later = (period.rows.start for period in plan.periods)
    hit, user = slots != MISS, plan.log.user[first:]
    saved, requests = float(sizes[hit].sum()), np.bincount(user)
    by_user = np.bincount(user, hit)[requests > 0] / requests[requests > 0]
    return Outcome(
        hit_ratio=float(hit.mean()),
        byte_hit_ratio=saved / float(sizes.sum()),
        utility=float(routing.utility[routing.position[first:], slots].mean()),
        backhaul_saved=saved,
        fill_traffic=fill_traffic,
        net_backhaul_saved=saved - fill_traffic,
        user_hit_ratio_percentiles=np.percentile(by_user, np.arange(101)).tolist(),
        period_hit_ratios=[
            float(part.mean()) for part in np.split(hit, [r - first for r in later])
        ],
    )


def _unseen_requests(plan: ReplayPlan) -> int:
    """Count the requests for files that nobody had requested before the period began."""
    # Files are numbered by their first request, so a new file has a higher number than any before.
    file, newest = plan.log.file, np.maximum.accumulate(plan.log.file)
    return sum(int((file[span.rows] > newest[span.rows.start - 1]).sum()) for span in plan.periods)
