"""The ways to run the caches in a replay: frozen between fills, reactive, or with both tiers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from cellcache.arrays import Ints, Sparse
from cellcache.demand.binding import site_indices
from cellcache.demand.demand import Demand
from cellcache.demand.indexing import row_indices, sum_to_csr
from cellcache.network.network import Network
from cellcache.optimize.monitor import IsCancelled
from cellcache.planning.constraints import usable_capacity
from cellcache.planning.load import assemble
from cellcache.planning.policy import Policy
from cellcache.planning.problem import Problem
from cellcache.planning.solve import TableSource, solve
from cellcache.reactive.caches import Caches, Rule
from cellcache.reactive.routing import Routing, Slots
from cellcache.schemas.problem import Method
from cellcache.schemas.replay import ReplaySettings
from cellcache.simulation.plan import ReplayPlan


@dataclass
class Record:
    """What a method did, with one entry for each period."""

    slots: list[Slots] = field(default_factory=list)
    fetched: list[Ints] = field(default_factory=list)
    """The files of the fill: each as often as a site fetched it."""

    def add(self, slots: Slots, fetched: Sparse | None = None) -> None:
        self.slots.append(slots)
        self.fetched.append(np.empty(0, dtype=np.int32) if fetched is None else fetched.indices)


def play_reactive(plan: ReplayPlan, routing: Routing, rule: Rule, scale: float = 1) -> Record:
    """Reactive caches with no plan, warmed by the earlier requests."""
    record = Record()
    for slots in _warm_caches(plan, routing, rule, scale)[1]:
        record.add(slots)
    return record


def _warm_caches(
    plan: ReplayPlan, routing: Routing, rule: Rule, scale: float
) -> tuple[Caches, Iterator[Slots]]:
    """The caches at the split, and an iterator whose every step serves one more period."""
    caches = Caches.empty(rule, replace(plan.whole.constraints, capacity=plan.capacity(scale)))

    def serve() -> Iterator[Slots]:
        for rows, sizes in plan.known_sizes():
            caches.set_sizes(sizes)
            yield caches.serve(routing, rows)

    periods = serve()
    next(periods)
    return caches, periods


def with_method(settings: ReplaySettings, method: Method) -> ReplaySettings:
    """The settings of a baseline, which has no fairness and no reactive tier."""
    objective = settings.objective.model_copy(update={"fairness_weight": 0})
    solver = settings.solver.model_copy(update={"method": method})
    return settings.model_copy(update={"objective": objective, "solver": solver, "reactive": None})


@dataclass(eq=False)
class PlannedCaches:
    """Caches that a solve fills before each period, starting from what they hold."""

    plan: ReplayPlan
    routing: Routing
    settings: ReplaySettings
    table_source: TableSource
    is_cancelled: IsCancelled | None = None
    scale: float = 1
    """The caches' size, as a multiple of the problem's."""
    record: Record = field(default_factory=Record)
    last: Policy | None = None

    def __post_init__(self) -> None:
        self._caches = None
        if (reactive := self.settings.reactive) is not None:
            warm = _warm_caches(self.plan, self.routing, reactive.eviction, self.scale)
            self._caches, self._periods = warm

    def play(self, rows: slice, network: Network, demand: Demand) -> None:
        """Plan for `demand` on the known part of the network, fill, and serve the next period."""
        problem = replace(self._problem(network, demand), checks_one_carrier=False)
        self.last = policy = solve(
            problem, is_cancelled=self.is_cancelled, table_source=self.table_source
        )
        whole = self.plan.whole
        sites = site_indices(policy.site_ids, whole.network)
        files = whole.demand.find_files(policy.file_ids)

        def in_whole(matrix: Sparse | None) -> Sparse:
            entries = csr_array((1, 1) if matrix is None else matrix).tocoo()
            shape = whole.constraints.pinned.shape
            return sum_to_csr(sites[entries.row], files[entries.col], entries.data, shape)

        held = policy.placement.sign()
        if self._caches is None:
            fetched = in_whole(held - held.multiply(problem.constraints.current))
            self.record.add(self.routing.served_by(in_whole(held), rows), fetched)
        else:
            # A site that the plan does not know yet keeps the pins of the constraints.
            pinned = in_whole(held).maximum(whole.constraints.pinned)
            fetched = self._caches.fill(pinned, in_whole(policy.prefill))
            self.record.add(next(self._periods), fetched)

    def _problem(self, network: Network, demand: Demand) -> Problem:
        whole, last, current, previous = self.plan.whole, self.last, None, None
        if self._caches is not None:
            current = _contents_table(self._caches, whole)
            current = current.filter(pl.col("site").is_in(list(network.site_ids)))
        elif last is not None:
            current = _table(last.placement, last.site_ids, last.file_ids).drop("probability")
            previous = _table(last.probabilities, last.site_ids, last.file_ids)
        problem = assemble(
            network,
            demand,
            self.settings,
            self.plan.files,
            current=current,
            previous=previous,
            skip_unknown_sites=network is not whole.network,
        )
        if self.scale == 1:
            return problem
        limits = problem.constraints
        capacity = self.plan.capacity(self.scale)[site_indices(network.site_ids, whole.network)]
        limits = replace(limits, capacity=usable_capacity(capacity, limits.file_sizes))
        return replace(problem, constraints=limits)


def _contents_table(caches: Caches, whole: Problem) -> pl.DataFrame:
    """Both tiers as `constraints.current`: at each site, the most recently used file first."""
    tables = (
        _table(held, whole.network.site_ids, whole.demand.file_ids).select(
            "site", "file", tier=pl.lit(tier)
        )
        for tier, held in zip(("pinned", "reactive"), caches.contents(), strict=True)
    )
    return pl.concat(tables)


def _table(matrix: Sparse, site_ids: Sequence[str], file_ids: Sequence[str]) -> pl.DataFrame:
    """The entries in the order in which they are stored."""
    return pl.DataFrame(
        {
            "site": pl.Series(site_ids, dtype=pl.String).gather(row_indices(matrix)),
            "file": pl.Series(file_ids, dtype=pl.String).gather(matrix.indices),
            "probability": matrix.data,
        }
    )
