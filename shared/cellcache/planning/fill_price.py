"""Apply the metric `bytes` and the price on fill, which the solver sees as weights and costs."""

from dataclasses import replace

import numpy as np

from cellcache.demand.demand import Demand
from cellcache.demand.learning.history import History, RequestLog
from cellcache.demand.traffic import Traffic, weighted_by
from cellcache.errors import InputError
from cellcache.optimize.constraints import Constraints
from cellcache.schemas.objective import Objective, metric_definition
from cellcache.schemas.reactive import DEFAULT_HORIZON_DAYS
from cellcache.schemas.sizes import SizeUnit

# A whole week evens out the weekdays.
_RATE_WINDOW_DAYS = 7.0


def check_price(objective: Objective) -> None:
    if objective.fill_price and metric_definition(objective.metric).uses_radio:
        reason = f"needs the metric `hit` or `bytes`, since `{objective.metric}` counts no misses"
        raise InputError("objective.fill_price", f"{reason}; change the metric, or leave it out")


def traffic_of(
    demand: Demand, objective: Objective, history: History | None, unit: SizeUnit
) -> Traffic:
    """What the metric counts for a request and for a fill."""
    if objective.metric != "bytes":
        return Traffic.of_files(len(demand.file_ids))
    log = None if history is None else history.log
    return Traffic.of_bytes(demand, log, are_sizes_bytes=unit == "bytes")


def priced(
    demand: Demand,
    constraints: Constraints,
    objective: Objective,
    history: History | None,
    traffic: Traffic,
) -> tuple[Demand, Constraints]:
    """The demand in shares of what the metric counts, and the fill's cost in the same shares."""
    demand, mean_traffic = weighted_by(demand, traffic.per_request)
    if not objective.fill_price:
        return demand, constraints
    requests = objective.requests_per_fill or _requests_per_fill(demand, history)
    cost = objective.fill_price * traffic.per_fill / (requests * mean_traffic)
    return demand, replace(constraints, fill_cost=cost)


def expected_requests(log: RequestLog, period_days: float) -> float:
    """The requests of the next period, at the log's recent rate."""
    days = min(float(log.day[-1] - log.day[0]), max(period_days, _RATE_WINDOW_DAYS))
    recent = log.count[log.count_before(log.day[-1] - days) :].sum(dtype=np.float64)
    return float(recent * (period_days / days if days else 1))


def _requests_per_fill(demand: Demand, history: History | None) -> float:
    if history is not None:
        return expected_requests(history.log, history.settings.horizon_days or DEFAULT_HORIZON_DAYS)
    if demand.request_count is None:
        raise InputError(
            "objective.fill_price",
            "needs to know how many requests repay a fill, and the demand has no log and no "
            "counts. Set `objective.requests_per_fill`",
        )
    return demand.request_count
