"""What a plan beside reactive caches needs, beyond the problem's network and constraints."""

from dataclasses import dataclass

import numpy as np

from cellcache.arrays import Floats, Ints, Sparse
from cellcache.demand.learning.history import RequestLog
from cellcache.demand.traffic import Traffic
from cellcache.schemas.reactive import ReactiveSettings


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

    def time_of(self, night: int) -> float:
        """In days since 1970. Night 0 is tonight, and night k lies k periods before it."""
        return float(self.log.day[-1] - night * self.horizon_days)

    def rows_before(self, night: int) -> int:
        return int(np.searchsorted(self.log.day, self.time_of(night), side="right"))

    def traffic_of(self, file: Ints) -> Floats:
        """What requests for these files count for. A file without a size counts as the mean."""
        per_request = self.traffic.per_request
        return np.where(file >= 0, per_request[file], per_request.mean())
