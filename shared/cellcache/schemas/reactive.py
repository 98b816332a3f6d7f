"""The `reactive` part of a problem document, and the report on a plan with two tiers."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import Field, Tag

from cellcache.schemas.base import Document, Open, Report, by_form
from cellcache.schemas.sizes import SizeUnit

Eviction = Literal["lru", "s3fifo", "gdsf"]
Tier = Literal["pinned", "reactive"]

PinnedShare = Annotated[
    Annotated[float, Field(ge=0, le=1, strict=True), Tag("<number>")]
    | Annotated[Literal["auto"], Tag("<text>")],
    by_form('a number from 0 to 1, or "auto"', words=("auto",)),
]

DEFAULT_FILL_PRICE = 0.1
DEFAULT_HORIZON_DAYS = 1.0


class ReactiveSettings(Document):
    """The sites also cache what users request. The plan pins some files, and prefills the rest."""

    eviction: Eviction = "lru"
    """The rule by which the sites' reactive tier evicts files."""
    pinned_share: PinnedShare = "auto"
    """The most of each cache that the plan may pin. `auto` chooses it by a back-test."""


class ReactiveBackTest(Report):
    """How planning would have done on the log's last nights. Lower priced traffic is better."""

    held_out_from: datetime
    nights: int
    requests: int
    """The number of replayed requests. A large log is tested on a sample of its sites or files."""
    priced_traffic: float
    """The share that missed, plus `fill_price` times the share fetched at night."""
    reactive_only_priced_traffic: float
    """The same for the reactive caches with no plan."""
    hit_ratio: float
    """The share of the replayed requests that either tier served."""
    reactive_only_hit_ratio: float
    """The same with no plan."""


class ReactiveReport(Report):
    """How the plan divides the caches. Sizes are in the unit of `cache_size`, over all sites."""

    eviction: Open[Eviction]
    pinned_share: float
    """The most of each cache that the plan was allowed to pin."""
    size_unit: SizeUnit
    pinned_size: float
    """The size of the files in `placement`."""
    prefill_size: float
    """Includes the files that the sites already hold, which are only refreshed."""
    fill_size: float
    """What the sites have to fetch, for both tiers."""
    back_test: ReactiveBackTest | None
    """Null if the log is too short for one. The plan is then a cautious one."""
