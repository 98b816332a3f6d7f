"""The `demand` part of a problem document, and the summary of a demand."""

from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import Field, Tag, model_validator

from cellcache.schemas.base import (
    Amount,
    AnyTable,
    Document,
    Id,
    Moment,
    Notice,
    Report,
    TableSource,
    by_form,
)
from cellcache.schemas.logs import LogSources
from cellcache.schemas.sizes import SizeUnit

Weights = Annotated[list[Amount], Field(fail_fast=True)]
Ids = Annotated[list[Id], Field(fail_fast=True)]
Positive = Annotated[float, Field(gt=0, strict=True)]

Matrix = Annotated[
    Annotated[list[Weights], Field(fail_fast=True), Tag("<array>")] | AnyTable,
    by_form("an array with a row for each user, a table or a file's name"),
]
_PER_USER = by_form("an array with a number for each user, a table or a file's name")
PerUser = Annotated[Annotated[Weights, Tag("<array>")] | AnyTable, _PER_USER]
PositivePerUser = Annotated[
    Annotated[list[Positive], Field(fail_fast=True), Tag("<array>")] | AnyTable, _PER_USER
]

LearningModel = Literal["independent", "blend", "by_place"]
HalfLife = Annotated[
    Annotated[Positive, Tag("<number>")] | Annotated[Literal["never"], Tag("<text>")],
    by_form('a number of days, or "never"', words=("never",)),
]


class LearningSettings(Document):
    """How to forecast demand from a log. Settings that are left out are chosen by a back-test."""

    half_life_days: HalfLife | None = None
    """A request this much older than another counts half as much. `never` forgets nothing."""
    activity_half_life_days: HalfLife | None = None
    """The half-life for users' request volumes. If only `half_life_days` is set, it is used."""
    model: LearningModel | None = None
    """Whether preferences are `independent` of place, vary `by_place`, or `blend` both evenly."""
    cell_shrinkage: float | None = Field(default=None, ge=0, le=1e12)
    """The weight, in requests, of global popularity as a prior for each cell."""
    user_shrinkage: float | None = Field(default=None, ge=0, le=1e12)
    """The weight, in requests, of the cell's popularity as a prior for each user."""
    horizon_days: Positive | None = None
    """How long a policy is used, and so the back-test's horizon. By default, 10% of the log."""


class DemandDocument(Document):
    """Which users request which files from which cells: as weights, or as a log to learn from."""

    preferences: Matrix | None = None
    """Users x files, or a table of `user`, `file` and `weight`."""
    locations: Matrix | None = None
    """Users x sites in the network's order, or a table of `user`, `site` and `weight`."""
    activity: PerUser | None = None
    """One number per user, or a table of `user` and `weight`. By default, the preferences' sum."""
    users: Ids | None = None
    """The ids of the rows of any array. By default "0", "1", ..."""
    files: Ids | None = None
    """The ids of the columns of `preferences`, if that is an array."""
    log: LogSources | None = None
    """Access logs, or a table of `time`, `site` (or a position), `file` and optionally `user`."""
    until: Moment | None = None
    """Keeps only the log's requests before this time."""
    learning: LearningSettings | None = None
    catalog: TableSource | None = None
    """A table of `file`, and optionally `size`, its `unit`, and `url`."""
    bandwidth_mhz: PositivePerUser | None = None
    """One number per user, or a table of `user` and `bandwidth_mhz`. Overrides the network's."""
    backhaul_mbps: PerUser | None = None
    """One number per user, or a table of `user` and `backhaul_mbps`. Overrides the network's."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.log is not None:
            self._refuse(("preferences", "locations", "activity", "files"), "can't go with `log`")
            return self
        if self.preferences is None or self.locations is None:
            absent = "preferences" if self.preferences is None else "locations"
            raise ValueError(f"`{absent}` is missing: give `preferences` and `locations`, or `log`")
        self._refuse(("until", "learning"), "applies only to a `log`")
        if not isinstance(self.preferences, list):
            self._refuse(("files",), "applies only where `preferences` is an array")
        return self

    def _refuse(self, keys: tuple[str, ...], reason: str) -> None:
        for key in keys:
            if getattr(self, key) is not None:
                raise ValueError(f"`{key}` {reason}: leave it out")


Outlook = Literal["likely", "possible", "unlikely"]


class BackTest(Report):
    """How well the log's last part was forecast from the requests before it.

    Each figure is the hit ratio on those requests of a cache in their cell, averaged over
    `cache_sizes`. A policy's figures are for its own cache size, given in files, and with the
    metric `bytes` they are byte hit ratios.
    """

    held_out_from: datetime
    requests: int
    """The number of held-out requests. A large log is tested on a sample of its sites."""
    cache_sizes: list[int]
    chosen: float
    """With the chosen settings."""
    plain_counts: float
    """With the paper's model: no decay and no shrinkage."""
    global_popularity: float
    """With the same files in every cell."""


class LearningReport(Report):
    """The settings that a demand was learned with, and where they came from."""

    requests: int
    first_request: datetime
    last_request: datetime
    half_life_days: float | Literal["never"]
    activity_half_life_days: float | Literal["never"]
    model: LearningModel
    cell_shrinkage: float
    """The weight, in requests, of global popularity as a prior for each cell."""
    user_shrinkage: float
    """The weight, in requests, of the cell's popularity as a prior for each user."""
    is_tuned: bool = False
    """Whether the settings were chosen for a problem's own cache size, metric and price."""
    uses_file_ages: bool = False
    """Whether the forecast follows how popularity rises and decays with a file's age."""
    set_by_user: list[str]
    """The settings that were given. The back-test chose the others."""
    back_test: BackTest | None
    """Null if the log is too short for one. Cautious defaults are then used. Also null in a replay
    whose plans have `reactive` and no fairness, since those use a forecast of their own."""


class AddedLog(Report):
    """One of the logs that a demand's history consists of."""

    id: str
    name: str
    """Its file's name, as it was given."""
    requests: int
    first_request: datetime
    last_request: datetime


class DemandSummary(Report):
    """Statistics of a demand, which indicate whether per-user data will improve caching."""

    users: int
    files: int
    sites: int
    """Sites with any request. For a log of positions, grid squares of 500 m."""
    preferences: int
    """Pairs of a user and a file with a request probability above 0."""
    has_sizes: bool
    """Whether it has a catalog with sizes."""
    size_unit: SizeUnit = "files"
    """The unit of its files' sizes, from the catalog or else the log; `files` if it has none."""
    popularity_skew: float
    """The exponent of the Zipf law that fits the files' popularity best; 0 is even."""
    activity_skew: float
    """The same for users' shares of the requests."""
    mean_similarity: float
    """The mean cosine between two users' preferences: 1 if identical, 0 if disjoint."""
    locality_skew: float
    """The Zipf exponent of a user's sites, from the most visited down."""
    home_share: float
    """The mean share of a user's requests that come from their most visited site."""
    outlook: Outlook
    """Whether per-user data is likely to beat global popularity here."""
    verdict: str
    """The same in words, with the reasons."""
    learning: LearningReport | None
    logs: list[AddedLog] = Field(default_factory=list)
    """The logs that it was learned from, in the order in which they were added."""
    columns: dict[str, dict[str, str]]
    """For each file that was read, the column that was used for each role."""
    warnings: list[Notice]

    @model_validator(mode="before")
    @classmethod
    def _unit_of_older_summary(cls, data: object) -> object:
        is_sized = isinstance(data, dict) and data.get("has_sizes")
        return {"size_unit": "catalog", **data} if isinstance(data, dict) and is_sized else data
