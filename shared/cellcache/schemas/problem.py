"""The problem document, which serves the HTTP API, the command line and the library alike."""

from typing import Annotated, Literal, Self

from pydantic import Field, Tag, model_validator

from cellcache.schemas.base import (
    NULL_AS_DEFAULTS,
    Amount,
    AnyTable,
    Document,
    Id,
    Name,
    TableSource,
    by_form,
)
from cellcache.schemas.demand import DemandDocument
from cellcache.schemas.network import NetworkDocument
from cellcache.schemas.objective import Objective
from cellcache.schemas.reactive import DEFAULT_FILL_PRICE, ReactiveSettings
from cellcache.schemas.sizes import Size

Method = Literal[
    "auto",
    "algorithm1",
    "global_popularity",
    "local_popularity",
    "femtocaching",
    "femtocaching_preferences",
    "popularity_optimized",
]


class SolverSettings(Document):
    """Which method to use, and when to stop."""

    method: Method = "auto"
    time_limit_s: float = Field(default=600, gt=0)
    """Seconds for the whole solve, not counting the computation of utility tables."""
    gap: float = Field(default=0.001, ge=0, lt=1)
    """`auto` stops once it has proven the policy to be within this share of the optimum."""
    tolerance: float = Field(default=1e-4, gt=0)
    """`algorithm1` stops once a step moves the probabilities by less than this."""
    seed: int = Field(default=0, ge=0, lt=2**63)
    """Seeds the search and the placement."""
    placement: Literal["optimized", "sampled"] | None = None
    """`optimized` searches for the whole files with the best objective, and `sampled` draws them
    from the probabilities. If left out, it is `optimized` unless the placement is redrawn."""
    redraw: bool = False
    """Sample the placement from `seed` even if a site's current contents fit the policy."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.redraw and self.placement == "optimized":
            raise ValueError(redraw_conflict("redraw"))
        return self

    @property
    def optimizes_placement(self) -> bool:
        return self.placement != "sampled" and not self.redraw


def redraw_conflict(key: str) -> str:
    return (
        f"`{key}` draws the contents at random, so it can't go with the placement `optimized`; "
        f"leave out `{key}`, or set `solver.placement` to `sampled`"
    )


FillBudget = Annotated[
    Annotated[Amount, Tag("<number>")] | AnyTable,
    by_form("a number, a size with a unit, or a table of `site` and `budget`"),
]


class ConstraintsDocument(Document):
    """Files that sites must hold, may not hold or already hold. A `site` of "*" means all sites."""

    pinned: TableSource | None = None
    """A table of `site` and `file`: always held."""
    banned: TableSource | None = None
    """A table of `site` and `file`: never held."""
    current: TableSource | None = None
    """A table of `site` and `file`: held now, so keeping them uses no fill budget. With
    `reactive`, the most recently used come first, and a column `tier` marks those `pinned`."""
    fill_budget: FillBudget | None = None
    """What a site may fetch beyond `current`, pins included: a size such as "5 GB", a number in the
    unit of `cache_size`, or a table of them."""
    out_of_service: list[Id] = Field(default_factory=list)
    """Sites whose caches can't be used. Pins for "*" don't apply to them."""
    previous: TableSource | None = None
    """A table of `site`, `file` and `probability`: the last policy, used as a warm start."""


_INLINE_OR_STORED = "an object or, over HTTP, the name of a stored one"

NetworkOrName = Annotated[
    Annotated[NetworkDocument, Tag("<object>")] | Name, by_form(_INLINE_OR_STORED)
]
DemandOrName = Annotated[
    Annotated[DemandDocument, Tag("<object>")] | Name, by_form(_INLINE_OR_STORED)
]


class ProblemSettings(Document):
    """A problem without its network and demand."""

    cache_size: Size | None = None
    """For sites that have none of their own. A size such as "50 GB", or a plain number: of files,
    or in the unit of the catalog's `size`."""
    objective: Annotated[Objective, NULL_AS_DEFAULTS] = Objective()
    solver: Annotated[SolverSettings, NULL_AS_DEFAULTS] = SolverSettings()
    constraints: Annotated[ConstraintsDocument, NULL_AS_DEFAULTS] = ConstraintsDocument()
    reactive: ReactiveSettings | None = None
    """Plan beside caches that also keep what users request. It needs a log."""

    @property
    def needs_forecast(self) -> bool:
        """A plan beside reactive caches has its own forecast, but that knows nothing of users."""
        return self.reactive is None or self.objective.fairness_weight > 0

    def for_layout(self, layout: str) -> Self:
        """Fill in the objective's defaults that depend on the layout and on `reactive`."""
        defaults: dict[str, object] = {"metric": "hit"} if layout == "caches" else {}
        if self.reactive is not None:
            defaults = {"metric": "hit", "fill_price": DEFAULT_FILL_PRICE}
        unset = {key: defaults[key] for key in defaults.keys() - self.objective.model_fields_set}
        objective = self.objective.model_copy(update=unset)
        return self.model_copy(update={"objective": objective})


class ProblemDocument(ProblemSettings):
    """A cache placement problem: a network, a demand, cache sizes and an objective."""

    network: NetworkOrName | None = None
    """By default, the `caches` layout with the sites of the demand's log."""
    demand: DemandOrName
