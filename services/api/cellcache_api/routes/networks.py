"""Stored networks."""

from typing import Any

from fastapi import APIRouter, Response

from cellcache.schemas.network import NetworkDocument
from cellcache.schemas.stored import ListedNetwork, Page, StoredNetwork
from cellcache.service.db.rows.inputs import NetworkVersionRow
from cellcache.service.inputs import versions
from cellcache.service.inputs.networks import describe_network, outline_network
from cellcache_api.access.rules import readable
from cellcache_api.http.openapi import errors, upload_body
from cellcache_api.http.parameters import Name, NameSearch, Paging, VersionNumber
from cellcache_api.resources import UsesService
from cellcache_api.routes.versions import NEW_VERSION, located
from cellcache_api.uploads.receive import Uploaded

router = APIRouter(prefix="/v1/networks", tags=["networks"])


@router.put(
    "/{name}", status_code=201, responses=NEW_VERSION, openapi_extra=upload_body(NetworkDocument)
)
async def put_network(
    name: Name, upload: Uploaded, service: UsesService, response: Response
) -> StoredNetwork:
    """Store a new, immutable version. The body may also be a bare site list, such as a CSV file."""
    chore = "cellcache_api.intake.networks:store_network"
    return located(await service.helpers.run(chore, upload, StoredNetwork), router, response)


@router.get("")
@readable
def list_networks(
    service: UsesService, page: Paging, search: NameSearch = None
) -> Page[ListedNetwork]:
    """The newest version under each name."""
    with service.database.transaction() as session:
        return versions.list_newest(session, NetworkVersionRow, search, page, outline_network)


@router.get("/{name}", responses=errors(404))
@readable
def get_network(name: Name, service: UsesService, version: VersionNumber = None) -> StoredNetwork:
    """A version as it was understood: masts, channels, boundary and the columns taken."""
    with service.database.transaction() as session:
        return describe_network(versions.find_version(session, NetworkVersionRow, name, version))


@router.get("/{name}/versions", responses=errors(404))
@readable
def list_network_versions(name: Name, service: UsesService, page: Paging) -> Page[ListedNetwork]:
    """The versions under one name, newest first."""
    with service.database.transaction() as session:
        return versions.list_versions(session, NetworkVersionRow, name, page, outline_network)


@router.get("/{name}/document", responses=errors(404))
@readable
def get_network_document(
    name: Name, service: UsesService, version: VersionNumber = None
) -> dict[str, Any]:
    """The network as it was understood: a document, its files written out, that builds it again."""
    with service.database.transaction() as session:
        return versions.find_version(session, NetworkVersionRow, name, version).document
