"""Caches that are filled ahead of each period: by the policy, by popularity, or with hindsight."""

import math
from dataclasses import dataclass, replace

import polars as pl

from cellcache.arrays import Floats, Sparse
from cellcache.demand.catalog import Catalog, with_catalog
from cellcache.demand.demand import Demand
from cellcache.demand.indexing import indices_of, sum_to_csr
from cellcache.demand.learning.estimate import Hyperparameters, estimate
from cellcache.demand.learning.history import History
from cellcache.demand.learning.learn import learn
from cellcache.optimize.monitor import IsCancelled
from cellcache.planning.load import assemble
from cellcache.planning.policy import Policy
from cellcache.planning.solve import TableSource, solve
from cellcache.schemas.problem import Method
from cellcache.schemas.replay import ReplaySettings
from cellcache.simulation.plan import ReplayPlan

_PLAIN_COUNTS = Hyperparameters(math.inf, math.inf, "by_place", cell_shrinkage=0, user_shrinkage=0)


def learned_before(plan: ReplayPlan, day: float) -> Demand:
    """The demand that a solve with `until` at `day` would learn."""
    earlier = History(plan.history.log.before(day), plan.history.settings, digests=())
    return _with_catalog_and_links(learn(earlier), plan)


def counted_demand(plan: ReplayPlan, rows: slice) -> Demand:
    """The demand of these rows, as plain counts by site and file."""
    log = plan.log.rows(rows).renumbered()
    return _with_catalog_and_links(estimate(log, _PLAIN_COUNTS), plan)


def with_method(settings: ReplaySettings, method: Method) -> ReplaySettings:
    """The settings of a baseline, which has no fairness."""
    objective = settings.objective.model_copy(update={"fairness_weight": 0})
    solver = settings.solver.model_copy(update={"method": method})
    return settings.model_copy(update={"objective": objective, "solver": solver})


@dataclass
class ProactiveCaches:
    """The caches under one method. Each fill starts from the contents of the last."""

    plan: ReplayPlan
    settings: ReplaySettings
    table_source: TableSource
    is_cancelled: IsCancelled | None
    last: Policy | None = None
    fill_traffic: float = 0

    def fill(self, demand: Demand) -> Sparse:
        """(sites, files) The new contents, with files numbered as in `plan.whole`."""
        whole, last = self.plan.whole, self.last
        problem = assemble(
            whole.network,
            demand,
            self.settings,
            self.plan.files,
            current=None if last is None else _as_table(last, last.placement).drop("probability"),
            previous=None if last is None else _as_table(last, last.probabilities),
        )
        self.last = solve(problem, is_cancelled=self.is_cancelled, table_source=self.table_source)
        held = self.last.placement.sign()
        self.fill_traffic += float(problem.constraints.fetch_size(held).sum())
        held = held.tocoo()
        files = indices_of(self.last.file_ids, whole.demand.file_ids)[held.col]
        return sum_to_csr(held.row, files, held.data, whole.constraints.pinned.shape)


def _with_catalog_and_links(demand: Demand, plan: ReplayPlan) -> Demand:
    """Add the whole log's catalog, and its users' bandwidths and backhaul rates."""
    known, catalog = plan.demand, Catalog.of_demand(plan.demand)
    users = indices_of(demand.user_ids, known.user_ids)

    def of_users(values: Floats | None) -> Floats | None:
        return None if values is None else values[users]

    return replace(
        with_catalog(demand, catalog, wanted=[]),
        bandwidth_mhz=of_users(known.bandwidth_mhz),
        backhaul_mbps=of_users(known.backhaul_mbps),
    )


def _as_table(policy: Policy, matrix: Sparse) -> pl.DataFrame:
    entries = matrix.tocoo()
    return pl.DataFrame(
        {
            "site": pl.Series(policy.site_ids, dtype=pl.String).gather(entries.row),
            "file": pl.Series(policy.file_ids, dtype=pl.String).gather(entries.col),
            "probability": entries.data,
        }
    )
