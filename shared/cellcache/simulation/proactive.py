"""Caches that are filled ahead of each period: by the policy, by popularity, or with hindsight."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from cellcache.arrays import Sparse
from cellcache.demand.catalog import with_files
from cellcache.demand.demand import Demand
from cellcache.demand.indexing import sum_to_csr, take_ids
from cellcache.demand.learning.estimate import Hyperparameters, estimate
from cellcache.demand.learning.history import History
from cellcache.demand.learning.learn import learn, with_details_of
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
    return _with_details(learn(earlier), plan)


def counted_demand(plan: ReplayPlan, rows: slice) -> Demand:
    """The demand of these rows, as plain counts by site and file."""
    log = plan.log.rows(rows).renumbered()
    return _with_details(estimate(log, _PLAIN_COUNTS), plan)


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
        files = whole.demand.find_files(self.last.file_ids)[held.col]
        return sum_to_csr(held.row, files, held.data, whole.constraints.pinned.shape)


def _with_details(demand: Demand, plan: ReplayPlan) -> Demand:
    """Add the whole log's catalog, file sizes and links, which reveal no later request."""
    demand, whole = with_details_of(plan.demand, demand), plan.whole
    if whole.size_unit != "bytes":
        return demand
    # A pinned or held file needs its size, also in a period in which nobody requests it.
    named = np.union1d(whole.constraints.pinned.indices, whole.constraints.current.indices)
    if (whole.demand.find_files(demand.file_ids) < 0).all():
        # None of this period's files has a size, and a problem needs at least one that has.
        named = np.union1d(named, [0])
    files = plan.demand.find_files(take_ids(whole.demand.file_ids, named))
    return with_files(demand, take_ids(plan.demand.file_ids, files))


def _as_table(policy: Policy, matrix: Sparse) -> pl.DataFrame:
    entries = matrix.tocoo()
    return pl.DataFrame(
        {
            "site": pl.Series(policy.site_ids, dtype=pl.String).gather(entries.row),
            "file": pl.Series(policy.file_ids, dtype=pl.String).gather(entries.col),
            "probability": entries.data,
        }
    )
