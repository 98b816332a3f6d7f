"""What a plan beside reactive caches needs, beyond the problem's network and constraints."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cellcache.arrays import Floats, Ints, Sparse
from cellcache.demand.learning.history import RequestLog
from cellcache.demand.traffic import Traffic
from cellcache.schemas.reactive import ReactiveSettings

# Traffic is averaged over this many periods. A week of days evens out the weekdays.
_TRAFFIC_PERIODS = 7
# The risk tolerance, as a share of one period's traffic at all sites.
_RISK_TOLERANCE = 0.03
_MAX_PREMIUM = 3.0


@dataclass(frozen=True, eq=False)
class ReactiveInputs:
    settings: ReactiveSettings
    log: RequestLog
    """The requests before the plan, with the network's site indices."""
    file_index: Ints
    """(the log's files,) Each one's index among the problem's files, or -1 if it has no size."""
    horizon_days: float
    """The time from one plan to the next."""
    recency: Sparse
    """(sites, files) What the reactive tier holds now. The most recently used has the lowest value.
    The rest of `Constraints.current` is the pinned tier."""
    traffic: Traffic
    """What the metric counts: requests and files, or their bytes."""
    fill_price: float
    seed: int

    @property
    def period_count(self) -> float:
        """The log's length in periods of `horizon_days`."""
        return float(self.log.day[-1] - self.log.day[0]) / self.horizon_days

    def pinned_tier(self, current: Sparse) -> Sparse:
        """(sites, files) The part of `current` that is not in the reactive tier."""
        return current - current.multiply(self.recency.sign())

    def time_of(self, night: int) -> float:
        """In days since 1970. Night 0 is tonight, and night k lies k periods before it."""
        return float(self.log.day[-1] - night * self.horizon_days)

    def rows_before(self, night: int) -> int:
        return int(np.searchsorted(self.log.day, self.time_of(night), side="right"))

    def traffic_of(self, file: Ints) -> Floats:
        """What requests for these files count for. A file without a size counts as the mean."""
        per_request = self.traffic.per_request
        return np.where(file >= 0, per_request[file], per_request.mean())

    @cached_property
    def recent_traffic(self) -> Floats:
        """(sites,) The traffic in one period."""
        log, rows = self.log, slice(self.rows_before(_TRAFFIC_PERIODS), None)
        traffic = self.traffic_of(self.file_index[log.file[rows]]) * log.count[rows]
        periods = np.clip(self.period_count, 1, _TRAFFIC_PERIODS)
        return np.asarray(np.bincount(log.place[rows], traffic, len(log.site_ids)) / periods)

    @cached_property
    def fetch_cost(self) -> Floats:
        """(files,) The price of a fetch, with a premium for the risk that it earns nothing.

        With an exponential utility, a small chance of saving x times the risk tolerance is worth
        (1 - exp(-x)) / x of its mean. That matters only for very large files in thin traffic.
        """
        stake = self.traffic.per_request / (_RISK_TOLERANCE * self.recent_traffic.sum())
        premium = np.minimum(stake / -np.expm1(-stake), _MAX_PREMIUM)
        return np.asarray(self.fill_price * self.traffic.per_fill * premium)
