"""The `constraints` part of a problem document."""

from typing import Annotated

from pydantic import Field, Tag

from cellcache.schemas.base import Document, Id
from cellcache.schemas.forms import (
    Amount,
    InlineTable,
    Name,
    TableFile,
    TableSource,
    by_form,
)

FillBudget = Annotated[
    Annotated[Amount, Tag("<number>")] | InlineTable | Name | TableFile,
    by_form("a number, or a table of `site` and `budget`"),
]


class ConstraintsDocument(Document):
    """What each site must, may not and already does hold. A `site` of "*" means every site."""

    pinned: TableSource | None = None
    """A table of `site` and `file`: always held."""
    banned: TableSource | None = None
    """A table of `site` and `file`: never held."""
    current: TableSource | None = None
    """A table of `site` and `file`: held now, and so free to keep."""
    fill_budget: FillBudget | None = None
    """What a site may fetch beyond `current`, in the unit of `cache_size`. Pins count."""
    out_of_service: list[Id] = Field(default_factory=list)
    """Sites whose caches can't be used. Pins for "*" pass them over."""
    previous: TableSource | None = None
    """A table of `site`, `file` and `probability`: the last policy, to start the search at."""
