"""From a log to a demand, with a report of the settings that were used."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from cellcache.arrays import Floats
from cellcache.demand.catalog import Catalog, with_catalog
from cellcache.demand.demand import Demand
from cellcache.demand.indexing import indices_of
from cellcache.demand.learning.back_test import back_test, in_days
from cellcache.demand.learning.estimate import PLAIN_COUNTS, Hyperparameters, estimate
from cellcache.demand.learning.history import History, RequestLog, from_days, on_grid
from cellcache.demand.learning.logged_files import LoggedFiles
from cellcache.schemas.demand import BackTest, LearningReport, LearningSettings


def learn(history: History) -> Demand:
    """Demand over the log's own users and files, in their order."""
    log = on_grid(history.log)
    choice, scores = (
        back_test(log, history.settings) if history.needs_forecast else (PLAIN_COUNTS, None)
    )
    logged = LoggedFiles.of_log(log, history.rules)
    report = report_of(log, history.settings, choice, scores)
    return replace(estimate(log, choice), learning=report, history=history, logged=logged)


def report_of(
    log: RequestLog, given: LearningSettings, choice: Hyperparameters, scores: BackTest | None
) -> LearningReport:
    return LearningReport(
        requests=round(log.count.sum(dtype=np.float64)),
        first_request=from_days(log.day[0]),
        last_request=from_days(log.day[-1]),
        half_life_days=_or_never(choice.half_life_days),
        activity_half_life_days=_or_never(choice.activity_half_life_days),
        model=choice.model,
        cell_shrinkage=choice.cell_shrinkage,
        user_shrinkage=choice.user_shrinkage,
        uses_file_ages=choice.age_period_days is not None,
        set_by_user=list(given.model_dump(exclude_none=True)),
        back_test=scores,
    )


def choice_in(report: LearningReport) -> Hyperparameters:
    """The hyperparameters of `learn`, which never uses age factors."""
    return Hyperparameters(
        in_days(report.half_life_days),
        in_days(report.activity_half_life_days),
        report.model,
        report.cell_shrinkage,
        report.user_shrinkage,
    )


def relearned(demand: Demand, history: History) -> Demand:
    """`demand` with the requests of another history. All else about it is kept."""
    learned = replace(learn(history), warnings=demand.warnings, columns=demand.columns)
    return with_details_of(demand, learned)


def with_details_of(known: Demand, demand: Demand) -> Demand:
    """`demand` with the catalog, the logged sizes and URLs, and the links of `known`."""
    demand = with_catalog(replace(demand, logged=known.logged), Catalog.of_demand(known))
    return with_links_of(known, demand)


def with_links_of(known: Demand, demand: Demand) -> Demand:
    """`demand` with the bandwidths and backhaul rates that its users have in `known`."""

    def of_users(values: Floats | None) -> Floats | None:
        if values is None:
            return None
        return np.append(values, np.nan)[indices_of(demand.user_ids, known.user_ids)]

    bandwidth_mhz, backhaul_mbps = of_users(known.bandwidth_mhz), of_users(known.backhaul_mbps)
    return replace(demand, bandwidth_mhz=bandwidth_mhz, backhaul_mbps=backhaul_mbps)


def _or_never(half_life_days: float) -> float | Literal["never"]:
    return "never" if math.isinf(half_life_days) else half_life_days
