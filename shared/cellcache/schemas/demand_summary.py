"""What is said of a demand: its make-up, and how it was learned from a log."""

from datetime import datetime
from typing import Literal

from cellcache.schemas.base import Notice, Report
from cellcache.schemas.demand import LearningModel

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
