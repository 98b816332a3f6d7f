"""A replay's request, and its report."""

from collections.abc import Mapping
from datetime import datetime
from typing import Literal

from pydantic import Field, model_validator

from cellcache.schemas.base import Moment, Notice, Open, Report
from cellcache.schemas.demand import LearningReport
from cellcache.schemas.objective import Metric
from cellcache.schemas.problem import ProblemDocument, ProblemSettings
from cellcache.schemas.reactive import Eviction
from cellcache.schemas.sizes import SizeUnit

Finding = Literal["gain", "no_gain", "loss", "unclear"]

METHOD_LABELS = {
    "policy": "Policy",
    "lru": "LRU",
    "s3fifo": "S3-FIFO",
    "gdsf": "GDSF",
    "lfu": "LFU",
    "global_popularity": "Global popularity",
    "local_popularity": "Local popularity",
    "hindsight": "Hindsight",
}


class ReplaySettings(ProblemSettings):
    """A replay without its network and demand."""

    split: Moment | None = None
    """Learn from the requests before this time, and replay the rest: by default the last fifth."""
    refresh_days: float | None = Field(default=None, gt=0, strict=True)
    """Learn again and refill the caches this often. By default they are filled once, or with
    `reactive` every `horizon_days`: nightly, unless the log is shorter than five days."""
    plan_curve: bool | None = None
    """Whether to plan also for a quarter and four times the cache size, which takes about three
    times as long. By default only with `reactive`, for up to eight periods and a million
    requests."""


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


class Gain(Report):
    """By how much priced traffic lies below that of the operator's own cache."""

    estimate: float
    """As a share of the requested traffic."""
    low: float | None
    """The lower end of its 95% confidence interval. Null with only one period and one file."""
    high: float | None
    """The upper end of that interval."""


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
    """What was fetched ahead of demand. The eviction rules only keep what a miss has fetched."""
    net_backhaul_saved: float
    """`backhaul_saved` less `fill_traffic`."""
    user_hit_ratio_percentiles: list[float]
    """The 0th to the 100th percentile of users' hit ratios, with every user weighted equally."""
    period_hit_ratios: list[float]
    """One for each of the report's `periods`."""
    fill_share: float | None = None
    """The fill as a share of the requested traffic: by size, or by number for the metric `hit`."""
    priced_traffic: float | None = None
    """The share of that traffic that missed, plus `fill_price` times `fill_share`."""
    gain: Gain | None = None
    """These three are null in a report of an earlier release."""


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
    s3fifo: Outcome | None = Field(default=None, exclude_if=lambda outcome: outcome is None)
    """Like `lru`, with S3-FIFO. A report of an earlier release lacks this and the next."""
    gdsf: Outcome | None = Field(default=None, exclude_if=lambda outcome: outcome is None)
    """Like `lru`, with GDSF, which prefers small and often requested files."""


class Period(Report):
    """The time between two fills. One without requests is left out."""

    start: datetime
    requests: int
    pinned_share: float | None = None
    """With `reactive`, the most of each cache that this period's plan was allowed to pin."""


class CurvePoint(Report):
    """The priced traffic at one cache size."""

    scale: float
    """The size as a multiple of the problem's."""
    cache_size: float
    """The mean over the sites, in the problem's unit."""
    policy: float | None
    """Null at a size for which no plans were made."""
    lru: float
    """With LRU and no plan."""
    s3fifo: float
    """With S3-FIFO and no plan."""
    gdsf: float
    """With GDSF and no plan."""


class Verdict(Report):
    finding: Open[Finding]
    """How the policy compares with the operator's own cache."""
    better_eviction: Open[Eviction] | None
    """A rule that, with no plan, clearly beats the operator's, and did better than the policy."""
    text: str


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
    eviction: Open[Eviction] = "lru"
    """The operator's own cache, against which gains are measured."""
    has_reactive_tier: bool = False
    """Whether the policy planned beside that cache, instead of replacing it."""
    fill_price: float = 0
    """The cost of a fetch at night, where a miss costs 1."""
    curve: list[CurvePoint] = Field(default_factory=list)
    verdict: Verdict | None = None
    """Null in a report of an earlier release."""
    version: str
