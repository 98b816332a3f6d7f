"""A replay's request, and its report."""

from collections.abc import Mapping
from datetime import datetime

from pydantic import Field, model_validator

from cellcache.schemas.base import Moment, Notice, Open, Report
from cellcache.schemas.demand import LearningReport
from cellcache.schemas.objective import Metric
from cellcache.schemas.problem import ProblemDocument, ProblemSettings
from cellcache.schemas.sizes import SizeUnit


class ReplaySettings(ProblemSettings):
    """A replay without its network and demand."""

    split: Moment | None = None
    """Learn from the requests before this time, and replay the rest: by default the last fifth."""
    refresh_days: float | None = Field(default=None, gt=0, strict=True)
    """Learn again and refill the caches this often. By default they are filled once."""


class ReplayDocument(ProblemDocument, ReplaySettings):
    """A problem whose demand is a log. `split` defaults to the demand's `until`."""

    @model_validator(mode="before")
    @classmethod
    def _until_as_split(cls, data: object) -> object:
        if not isinstance(data, Mapping) or data.get("split") is not None:
            return data
        demand = data.get("demand")
        if not isinstance(demand, Mapping) or demand.get("log") is None:
            return data
        return {**data, "split": demand.get("until"), "demand": {**demand, "until": None}}


class Outcome(Report):
    """The results of one caching strategy. Traffic is in the report's `size_unit`."""

    hit_ratio: float
    """The share of requests that a cache in reach served."""
    byte_hit_ratio: float
    """The same, by size."""
    utility: float
    """The mean over requests, by the objective's metric."""
    backhaul_saved: float
    """The traffic that caches served."""
    fill_traffic: float
    """What was fetched ahead of demand. LRU and LFU only keep what a miss has fetched."""
    net_backhaul_saved: float
    """`backhaul_saved` less `fill_traffic`."""
    user_hit_ratio_percentiles: list[float]
    """The 0th to the 100th percentile of users' hit ratios, with every user weighted equally."""
    period_hit_ratios: list[float]
    """One for each of the report's `periods`."""


class Outcomes(Report):
    policy: Outcome
    global_popularity: Outcome
    """The files requested most so far, anywhere."""
    local_popularity: Outcome
    """The files requested most so far in each cell."""
    lru: Outcome
    """Keeps every miss, and evicts the least recently used file. Warmed by earlier requests."""
    lfu: Outcome
    """Keeps each site's most requested files, updated at every request. Also warmed."""
    hindsight: Outcome
    """Filled as often as the policy, but with knowledge of each cell's future requests."""


class Period(Report):
    """The time between two fills. One without requests is left out."""

    start: datetime
    requests: int


class ReplayReport(Report):
    split: datetime
    last_request: datetime
    refresh_days: float | None
    metric: Open[Metric]
    has_sizes: bool
    size_unit: SizeUnit | None = None
    """The unit of all traffic. Null in a report of an earlier release."""
    earlier_requests: int
    requests: int
    """The number of replayed requests."""
    traffic: float
    """What they would have sent over the backhaul with no caches."""
    users: int
    """The number of users who sent them."""
    unseen_share: float
    """The share of them for files that nobody had asked for by the last fill."""
    outcomes: Outcomes
    periods: list[Period]
    learning: LearningReport
    """The forecast's settings at the split."""
    warnings: list[Notice]
    version: str
