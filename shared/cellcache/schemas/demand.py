"""The `demand` part of a problem document."""

from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import Field, Tag, model_validator

from cellcache.schemas.base import (
    Amount,
    Document,
    Id,
    InlineTable,
    Moment,
    Name,
    Notice,
    Report,
    TableFile,
    TableSource,
    by_form,
)

Weights = Annotated[list[Amount], Field(fail_fast=True)]
Ids = Annotated[list[Id], Field(fail_fast=True)]
Positive = Annotated[float, Field(gt=0, strict=True)]

Matrix = Annotated[
    Annotated[list[Weights], Field(fail_fast=True), Tag("<array>")]
    | InlineTable
    | Name
    | TableFile,
    by_form("an array with a row for each user, a table or a file's name"),
]
PerUser = Annotated[
    Annotated[Weights, Tag("<array>")] | InlineTable | Name | TableFile,
    by_form("an array with a number for each user, a table or a file's name"),
]
PositivePerUser = Annotated[
    Annotated[list[Positive], Field(fail_fast=True), Tag("<array>")]
    | InlineTable
    | Name
    | TableFile,
    by_form("an array with a number for each user, a table or a file's name"),
]

LearningModel = Literal["independent", "blend", "by_place"]
HalfLife = Annotated[
    Annotated[Positive, Tag("<number>")] | Annotated[Literal["never"], Tag("<text>")],
    by_form('a number of days, or "never"', words=("never",)),
]


class LearningSettings(Document):
    """How to learn from a log. A back-test on the log's last part chooses what is left out."""

    half_life_days: HalfLife | None = None
    """A request this much older than another counts half as much. `never` forgets nothing."""
    activity_half_life_days: HalfLife | None = None
    """The same for how much each user asks. It follows `half_life_days` where that is set."""
    model: LearningModel | None = None
    """Whether wishes are `independent` of place, go `by_place`, or are an even `blend` of both."""
    cell_shrinkage: float | None = Field(default=None, ge=0, le=1e12)
    """How many requests' worth of global popularity are mixed into each cell's history."""
    user_shrinkage: float | None = Field(default=None, ge=0, le=1e12)
    """How many requests' worth of local popularity are mixed into each user's history."""
    horizon_days: Positive | None = None
    """How long a policy serves, and so how far the back-test looks. By default, 10% of the log."""


class DemandDocument(Document):
    """Who wants which files, from where: as weights, or as a log of requests to learn from."""

    preferences: Matrix | None = None
    """Users x files, or a table of `user`, `file` and `weight`."""
    locations: Matrix | None = None
    """Users x sites in the network's order, or a table of `user`, `site` and `weight`."""
    activity: PerUser | None = None
    """One a user, or a table of `user` and `weight`. By default, the sum of their preferences."""
    users: Ids | None = None
    """Names the rows of whatever is given as an array. By default "0", "1", ..."""
    files: Ids | None = None
    """Names the columns of `preferences`, where that is an array."""
    log: TableSource | None = None
    """A table of `time`, `user`, `site` and `file`. A position may stand in place of `site`."""
    until: Moment | None = None
    """Keeps only the log's requests before this time."""
    learning: LearningSettings | None = None
    catalog: TableSource | None = None
    """A table of `file`, and optionally `size` and `url`."""
    bandwidth_mhz: PositivePerUser | None = None
    """One a user, or a table of `user` and `bandwidth_mhz`. Overrides the network's."""
    backhaul_mbps: PerUser | None = None
    """One a user, or a table of `user` and `backhaul_mbps`. Overrides the network's."""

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
    """How well the log's last part was foreseen from what came before it.

    Each figure is the share of those requests that a cache in their cell would have served,
    averaged over `cache_sizes`.
    """

    held_out_from: datetime
    requests: int
    """How many were foreseen. A large log is tested on a sample of its sites."""
    cache_sizes: list[int]
    chosen: float
    """With the settings that were taken."""
    plain_counts: float
    """The paper's model, with no forgetting and no shrinkage."""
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
    """Requests' worth of global popularity in each cell's history."""
    user_shrinkage: float
    """Requests' worth of local popularity in each user's history."""
    set_by_user: list[str]
    """The settings that were given. The back-test chose the others."""
    back_test: BackTest | None
    """Null where the log is too short for one; cautious defaults then stand in."""


class DemandSummary(Report):
    """The traits that decide whether caching for individual users pays."""

    users: int
    files: int
    sites: int
    """Those that users ask from. For a log of positions, squares of 500 m."""
    preferences: int
    """Pairs of a user and a file that they want."""
    has_sizes: bool
    popularity_skew: float
    """The exponent of the Zipf law that fits the files' popularity best; 0 is even."""
    activity_skew: float
    """The same for users' shares of the requests."""
    mean_similarity: float
    """The cosine between two users' preferences: 1 if all want the same, 0 if none do."""
    locality_skew: float
    """The Zipf exponent of a user's sites, from the most visited down."""
    home_share: float
    """The mean share of a user's requests that come from their most visited site."""
    outlook: Outlook
    """Whether data by user is likely to beat plain popularity here."""
    verdict: str
    """The same in words, with the reasons."""
    learning: LearningReport | None
    columns: dict[str, dict[str, str]]
    """For each file that was read, which of its columns was taken for what."""
    warnings: list[Notice]
