"""What a plan beside reactive caches needs, beyond the problem's network and constraints."""

from dataclasses import dataclass

from cellcache.arrays import Ints, Sparse
from cellcache.demand.learning.history import RequestLog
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
