"""A comparison of two policies: their utilities, and the transfers from one to the other."""

from uuid import UUID

from pydantic import Field

from cellcache.schemas.base import Document, Open, Report
from cellcache.schemas.objective import Metric, Objective
from cellcache.schemas.policy import Figures
from cellcache.schemas.stored import VersionReference


class Moves(Report):
    """Totals over sites. Sizes are in the catalog's unit, such as bytes, or else count files."""

    changed_site_count: int
    fetch_count: int
    fetch_size: float
    """In the catalog's unit, or else in files."""
    evict_count: int
    evict_size: float
    """In the catalog's unit, or else in files."""


class SiteMovesTable(Report):
    """A row for each site that has anything to fetch or evict."""

    site: list[str]
    fetch_count: list[int]
    fetch_size: list[float]
    """In the catalog's unit, or else in files."""
    evict_count: list[int]
    evict_size: list[float]
    """In the catalog's unit, or else in files."""


class PolicyMoves(Moves):
    """What the sites fetch and evict to go from one policy's contents to another's."""

    sites: SiteMovesTable


class ComparisonRequest(Document):
    """Evaluate two policies on the network of `after`, with the same demand and objective."""

    before: UUID
    after: UUID
    demand: str | None = Field(default=None, min_length=1)
    """A stored demand, as `name` or `name@3`. By default, the one that `after` was made from."""
    objective: Objective | None = None
    """By default, that of `after`. Its `fill_price` is not applied: `moves` shows the transfers."""


class Worth(Figures):
    """The utilities of one policy's probabilities."""

    policy_id: UUID
    placed: Figures
    """The utilities of its placement."""


class ComparedObjective(Report):
    """The objective's settings that apply to a comparison."""

    # Released clients refuse any further key here.
    metric: Open[Metric]
    sinr_threshold_db: float
    rate_threshold_mbps: float | None
    fairness_weight: float
    """From 0, for the mean, to 1, for the worst user."""
    fairness_tail: float
    """The share of users who count as the worst."""


class Comparison(Report):
    """The result of a `comparison` job."""

    network: VersionReference
    demand: VersionReference
    objective: ComparedObjective
    before: Worth
    after: Worth
    gain: float | None
    """after.objective / before.objective - 1. Null if the objective of `before` is 0."""
    placed_gain: float | None = None
    """The same for their placements, which is what users would notice."""
    moves: PolicyMoves
