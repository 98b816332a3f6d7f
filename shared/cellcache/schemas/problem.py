"""The problem document, which serves the HTTP API, the command line and the library alike."""

from typing import Annotated

from pydantic import Tag

from cellcache.schemas.base import NULL_AS_DEFAULTS, Document
from cellcache.schemas.constraints import ConstraintsDocument
from cellcache.schemas.demand import DemandDocument
from cellcache.schemas.forms import Amount, Name, by_form
from cellcache.schemas.network import NetworkDocument
from cellcache.schemas.settings import Objective, SolverSettings

_INLINE_OR_STORED = "an object or, over HTTP, the name of a stored one"

NetworkOrName = Annotated[
    Annotated[NetworkDocument, Tag("<object>")] | Name, by_form(_INLINE_OR_STORED)
]
DemandOrName = Annotated[
    Annotated[DemandDocument, Tag("<object>")] | Name, by_form(_INLINE_OR_STORED)
]


class ProblemSettings(Document):
    """All of a problem but its network and its demand."""

    cache_size: Amount | None = None
    """In files, or in the unit of the catalog's `size`. For sites that have none of their own."""
    objective: Annotated[Objective, NULL_AS_DEFAULTS] = Objective()
    solver: Annotated[SolverSettings, NULL_AS_DEFAULTS] = SolverSettings()
    constraints: Annotated[ConstraintsDocument, NULL_AS_DEFAULTS] = ConstraintsDocument()


class ProblemDocument(ProblemSettings):
    """Which files should each site cache?"""

    network: NetworkOrName
    demand: DemandOrName
