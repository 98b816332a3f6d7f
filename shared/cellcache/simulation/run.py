"""Playing a replay, and counting what came of it."""

from dataclasses import dataclass

import numpy as np

from cellcache.arrays import Floats
from cellcache.demand.learning.history import from_days
from cellcache.network.network import UtilityTables
from cellcache.network.tables import TableRequest, compute_tables
from cellcache.optimize.monitor import IsCancelled, Monitor, OnProgress
from cellcache.planning.solve import TableSource
from cellcache.schemas.base import Notice
from cellcache.schemas.demand import LearningReport
from cellcache.schemas.policy import Progress
from cellcache.schemas.replay import Outcome, Outcomes, Period, ReplayReport
from cellcache.simulation.plan import ReplayPlan
from cellcache.simulation.proactive import Filler, counted, for_the_mean, learned_before
from cellcache.simulation.reach import MISS, Reach, Slots
from cellcache.simulation.reactive import play_reactive
from cellcache.version import __version__


def replay(
    plan: ReplayPlan,
    *,
    on_progress: OnProgress | None = None,
    is_cancelled: IsCancelled | None = None,
    table_source: TableSource = compute_tables,
) -> ReplayReport:
    """Play the requests after the split against the policy, and against simpler caches."""

    def begin(stage: str, fraction: float | None = None) -> None:
        Monitor(is_cancelled=is_cancelled).expired()
        if on_progress is not None:
            on_progress(Progress(stage=stage, fraction=fraction))

    begin("geometry")
    table_source, settings = _remembering(table_source), plan.settings
    reach = Reach.of(plan, table_source)
    ways = {
        "policy": settings,
        "global_popularity": for_the_mean(settings, "global_popularity"),
        "local_popularity": for_the_mean(settings, "local_popularity"),
        "hindsight": for_the_mean(settings, "auto"),
    }
    fillers = {name: Filler(plan, way, table_source, is_cancelled) for name, way in ways.items()}
    served: dict[str, list[Slots]] = {name: [] for name in fillers}
    learning: LearningReport | None = None
    warnings: dict[str, Notice] = {notice.code: notice for notice in plan.demand.warnings}
    for number, period in enumerate(plan.periods):
        begin("replaying", number / len(plan.periods))
        learned = learned_before(plan, period.start_day)
        so_far = counted(plan, slice(period.rows.start))
        demands = (learned, so_far, so_far, counted(plan, period.rows))
        for (name, filler), demand in zip(fillers.items(), demands, strict=True):
            served[name].append(reach.served_by(filler.fill(demand), period.rows))
        learning, policy = learning or learned.learning, fillers["policy"].last
        assert policy is not None
        warnings = {notice.code: notice for notice in policy.summary.warnings} | warnings

    played = _Played.of(plan, reach)
    outcomes = {
        name: played.outcome(np.concatenate(served[name]), filler.fill_traffic)
        for name, filler in fillers.items()
    }
    for name in ("lru", "lfu"):
        begin(name)
        slots = play_reactive(reach, plan.whole.constraints, by_frequency=name == "lfu")
        outcomes[name] = played.outcome(slots[played.rows], fill_traffic=0)
    assert learning is not None
    return played.report(Outcomes(**outcomes), learning, list(warnings.values()))


def _remembering(table_source: TableSource) -> TableSource:
    known: dict[str, UtilityTables] = {}

    def tables(request: TableRequest) -> UtilityTables:
        if request.key not in known:
            known[request.key] = table_source(request)
        return known[request.key]

    return tables


@dataclass(frozen=True, eq=False)
class _Played:
    """The requests after the split."""

    plan: ReplayPlan
    reach: Reach
    rows: slice
    sizes: Floats

    @classmethod
    def of(cls, plan: ReplayPlan, reach: Reach) -> "_Played":
        rows, sizes = slice(plan.periods[0].rows.start, None), plan.whole.constraints.file_sizes
        # A file that has left the catalog is a miss of unknown size.
        return cls(plan, reach, rows, np.append(sizes, sizes.mean())[reach.file[rows]])

    def outcome(self, slots: Slots, fill_traffic: float) -> Outcome:
        hit, user = slots != MISS, self.plan.log.user[self.rows]
        saved, asked = float(self.sizes[hit].sum()), np.bincount(user)
        by_user = np.bincount(user, hit)[asked > 0] / asked[asked > 0]
        starts = [period.rows.start - self.rows.start for period in self.plan.periods[1:]]
        return Outcome(
            hit_ratio=float(hit.mean()),
            byte_hit_ratio=saved / float(self.sizes.sum()),
            utility=float(self.reach.utility[self.reach.standpoint[self.rows], slots].mean()),
            backhaul_saved=saved,
            fill_traffic=fill_traffic,
            net_backhaul_saved=saved - fill_traffic,
            user_hit_ratio_percentiles=np.percentile(by_user, np.arange(101)).tolist(),
            period_hit_ratios=[float(part.mean()) for part in np.split(hit, starts)],
        )

    def report(
        self, outcomes: Outcomes, learning: LearningReport, warnings: list[Notice]
    ) -> ReplayReport:
        plan, log = self.plan, self.plan.log
        # Files are numbered by their first request, so a new one has a higher number than any yet.
        newest = np.maximum.accumulate(log.file)
        unseen = sum(
            np.count_nonzero(log.file[period.rows] > newest[period.rows.start - 1])
            for period in plan.periods
        )
        return ReplayReport(
            split=from_days(plan.split_day),
            last_request=from_days(log.day[-1]),
            refresh_days=plan.settings.refresh_days,
            metric=plan.settings.objective.metric,
            has_sizes=plan.demand.file_sizes is not None,
            earlier_requests=learning.requests,
            requests=len(self.sizes),
            traffic=float(self.sizes.sum()),
            users=len(np.unique(log.user[self.rows])),
            unseen_share=unseen / len(self.sizes),
            outcomes=outcomes,
            periods=[
                Period(start=from_days(span.start_day), requests=span.rows.stop - span.rows.start)
                for span in plan.periods
            ],
            learning=learning,
            warnings=warnings,
            version=__version__,
        )
