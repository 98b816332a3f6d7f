"""A job's network and demand, which its document either names or writes out."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import UUID, uuid4

from sqlalchemy.orm import Session

from cellcache.demand.build import build_demand
from cellcache.demand.demand import Demand
from cellcache.errors import InputError
from cellcache.network.build import build_network
from cellcache.network.network import Network
from cellcache.readers.sources import FileResolver
from cellcache.schemas.demand import DemandDocument
from cellcache.schemas.network import NetworkDocument
from cellcache.service.db.rows.inputs import DemandVersionRow, NetworkVersionRow
from cellcache.service.errors import ErasedError, NotFoundError
from cellcache.service.inputs.network_documents import load_network, save_network
from cellcache.service.inputs.storage import load_demand, save_demand
from cellcache.service.inputs.versions import find_reference


def take_network(
    session: Session, given: NetworkDocument | str, files: FileResolver
) -> tuple[UUID, Network]:
    """The version's id, and the network. One that is written out is stored without a name."""
    if isinstance(given, str):
        with blaming("network"):
            version_id = find_reference(session, NetworkVersionRow, given).id
            return version_id, load_network(session, version_id)
    version_id, network = uuid4(), build_network(given, files)
    save_network(session, version_id, None, network)
    return version_id, network


def take_demand(
    session: Session, given: DemandDocument | str, files: FileResolver
) -> tuple[UUID, Demand]:
    """As `take_network`."""
    if isinstance(given, str):
        with blaming("demand"):
            version_id = find_reference(session, DemandVersionRow, given).id
            return version_id, load_demand(session, version_id)
    version_id, demand = uuid4(), build_demand(given, files)
    save_demand(session, version_id, None, demand)
    return version_id, demand


def noting_use(files: FileResolver) -> tuple[FileResolver, dict[str, Path]]:
    """The same files, and a mapping that fills with those that get opened: the ones to keep."""
    used: dict[str, Path] = {}
    return FileResolver(lambda name: used.setdefault(name, files(name)), files.limits), used


@contextmanager
def blaming(place: str) -> Iterator[None]:
    """A name in the body that leads nowhere is bad input; 404 would speak of the route."""
    try:
        yield
    except (NotFoundError, ErasedError) as error:
        raise InputError(place, str(error)) from None
