"""Choose a forecast again for one problem, at its own cache size, metric and price.

A demand is learned before any of those is known, with hyperparameters that suit small caches. A
coordinate search on the grid of `Candidates` starts from them, and scores each step by
`TrialPlans`. It also chooses whether to use `age_factors`, and over how many periods a fill is to
be repaid.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

from scipy.sparse import csr_array

from cellcache.arrays import Floats, Ints
from cellcache.demand.binding import log_at_sites, with_unvisited_sites
from cellcache.demand.demand import Demand
from cellcache.demand.learning.back_test import MIN_REQUESTS, Candidates
from cellcache.demand.learning.estimate import Hyperparameters, estimate
from cellcache.demand.learning.history import History, RequestLog
from cellcache.demand.learning.learn import choice_in, report_of
from cellcache.demand.traffic import Traffic
from cellcache.network.network import Network
from cellcache.optimize.constraints import Constraints
from cellcache.planning.fill_price import expected_requests
from cellcache.planning.trial_plans import Stakes, TrialPlans
from cellcache.schemas.demand import LearningSettings
from cellcache.schemas.objective import Objective
from cellcache.schemas.reactive import DEFAULT_HORIZON_DAYS

# Less than one period discounts a forecast that is too sure of itself. The first fetches nothing.
_PERIODS_PER_FILL = [1e-6, *(2.0**power for power in range(-5, 6))]
_MAX_ROUNDS = 2
# The stored forecast stays unless another gains this share of the traffic, and that gain is this
# many standard errors. Noise would otherwise change the forecast, and the caches, every night.
_MIN_GAIN = 0.002
_MIN_STANDARD_ERRORS = 1.5

_Point = tuple[int, ...]
"""An index along each of these axes. The last four are those of `Candidates`."""
_PERIODS, _AGES, _HALF_LIFE, _ACTIVITY, _MODEL, _SHRINKAGE = range(6)


def tuned(
    demand: Demand,
    history: History,
    network: Network,
    constraints: Constraints,
    objective: Objective,
    traffic: Traffic,
) -> tuple[Demand, Objective]:
    """The bound `demand` with the better forecast, and `objective` with its `requests_per_fill`."""
    given, is_priced = history.settings, objective.fill_price > 0
    is_fixed = None not in (given.half_life_days, given.model, given.cell_shrinkage)
    if demand.learning is None or not constraints.capacity.any() or (is_fixed and not is_priced):
        return demand, objective
    log, files = log_at_sites(history.log, network), demand.find_files(history.log.file_ids)
    stakes = Stakes.of(constraints, traffic, objective.fill_price).of_files(files)
    horizon_days = given.horizon_days or (DEFAULT_HORIZON_DAYS if is_priced else None)
    trials = TrialPlans(log, stakes, horizon_days)
    if trials.requests < MIN_REQUESTS:
        return demand, objective

    stored, per_period = choice_in(demand.learning), expected_requests(log, trials.period_days)
    if is_priced and objective.requests_per_fill is None:
        choice, periods = _search(trials, log, given, stored, _PERIODS_PER_FILL)
        if not _is_clear(trials.gains(choice, periods), standard_errors=1):
            periods = _PERIODS_PER_FILL[0]
        objective = objective.model_copy(update={"requests_per_fill": periods * per_period})
    else:
        periods = (objective.requests_per_fill or per_period) / per_period
        choice, _ = _search(trials, log, given, stored, [periods])
    if choice != stored:
        demand = _with_forecast(demand, log, files, choice, network)
    report = report_of(log, given, choice, trials.report(choice))
    return replace(demand, learning=report.model_copy(update={"is_tuned": True})), objective


def _search(
    trials: TrialPlans,
    log: RequestLog,
    given: LearningSettings,
    stored: Hyperparameters,
    periods: Sequence[float],
) -> tuple[Hyperparameters, float]:
    """The best forecast, and the best of `periods` over which to repay a fill."""
    candidates, gains = Candidates.for_log(log, given), cache(trials.gains)
    age_periods = [None, trials.period_days] if given.half_life_days is None else [None]
    shape = len(periods), len(age_periods), *candidates.shape

    def at(point: _Point) -> tuple[Hyperparameters, float]:
        period, ages, *rest = point
        choice = replace(candidates.at(*rest), user_shrinkage=stored.user_shrinkage)
        return replace(choice, age_period_days=age_periods[ages]), periods[period]

    def score(point: _Point) -> float:
        return float(gains(*at(point)).sum())

    point = _climb(score, (len(periods) // 2, 0, *candidates.index_of(stored)), shape, _PERIODS)
    kept = stored, periods[point[0]]
    for _ in range(_MAX_ROUNDS):
        before = point
        # The half-life comes first, since the best of all the others depends on it.
        for axis in (_HALF_LIFE, _AGES, _ACTIVITY, _SHRINKAGE, _MODEL, _PERIODS):
            point = _climb(score, point, shape, axis)
        if point == before:
            break
    gained = gains(*at(point)) - gains(*kept)
    is_large = gained.sum() > _MIN_GAIN * trials.traffic
    return at(point) if is_large and _is_clear(gained, _MIN_STANDARD_ERRORS) else kept


def _climb(score: Callable[[_Point], float], point: _Point, shape: _Point, axis: int) -> _Point:
    """Move along one axis for as long as the score rises."""
    # All half-lives are tried, since several short ones in a row may fill a large cache alike.
    reach = shape[axis] if axis == _HALF_LIFE else 2
    while True:
        indices = range(max(point[axis] - reach, 0), min(point[axis] + reach + 1, shape[axis]))
        near = [(*point[:axis], index, *point[axis + 1 :]) for index in indices]
        if axis == _HALF_LIFE:
            # A longer memory gains only if fills are also repaid over more periods.
            near = [_climb(score, other, shape, _PERIODS) for other in near]
        if (best := max([point, *near], key=score)) == point:
            return point
        point = best


def _is_clear(gains: Floats, standard_errors: float) -> bool:
    """Whether the sum is this far above what the same gains would give with random signs."""
    return bool(gains.sum() >= standard_errors * math.hypot(*gains.ravel()))


def _with_forecast(
    demand: Demand, log: RequestLog, files: Ints, choice: Hyperparameters, network: Network
) -> Demand:
    """`files` has the index in `demand` of each of the log's files, or -1."""
    learned = with_unvisited_sites(estimate(log, choice), network)
    old, columns = learned.profiles, files[learned.profiles.indices]
    entries = old.data * (columns >= 0), columns.clip(min=0), old.indptr
    profiles = csr_array(entries, shape=(old.shape[0], len(demand.file_ids)))
    profiles.eliminate_zeros()
    profiles.sum_duplicates()
    return replace(demand, activity=learned.activity, profiles=profiles, visits=learned.visits)
