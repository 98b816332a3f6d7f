"""Stored demands."""

from fastapi import APIRouter, Response

from cellcache.schemas.demand import DemandDocument
from cellcache.schemas.stored import Page, StoredDemand
from cellcache.service.db.rows.inputs import DemandVersionRow
from cellcache.service.inputs import versions
from cellcache.service.inputs.erasure import describe_demand
from cellcache_api.access.rules import readable
from cellcache_api.http.openapi import errors, upload_body
from cellcache_api.http.parameters import Name, NameSearch, Paging, VersionNumber
from cellcache_api.resources import UsesService
from cellcache_api.routes.versions import NEW_VERSION, located
from cellcache_api.uploads.receive import Uploaded

router = APIRouter(prefix="/v1/demands", tags=["demands"])


@router.put(
    "/{name}", status_code=201, responses=NEW_VERSION, openapi_extra=upload_body(DemandDocument)
)
async def put_demand(
    name: Name, upload: Uploaded, service: UsesService, response: Response
) -> StoredDemand:
    """Store a new, immutable version. The body may also be a bare log, such as a CSV file."""
    chore = "cellcache_api.intake.demands:store_demand"
    return located(await service.helpers.run(chore, upload, StoredDemand), router, response)


@router.post(
    "/{name}/log",
    status_code=201,
    responses=NEW_VERSION | errors(410),
    openapi_extra=upload_body(DemandDocument),
)
async def add_demand_log(
    name: Name, upload: Uploaded, service: UsesService, response: Response
) -> StoredDemand:
    """Store a new version, learned from the newest one's history and the `log` that is sent."""
    chore = "cellcache_api.intake.demands:store_with_added_log"
    return located(await service.helpers.run(chore, upload, StoredDemand), router, response)


@router.get("")
@readable
def list_demands(
    service: UsesService, page: Paging, search: NameSearch = None
) -> Page[StoredDemand]:
    """The newest version under each name."""
    with service.database.transaction() as session:
        return versions.list_newest(session, DemandVersionRow, search, page, describe_demand)


@router.get("/{name}", responses=errors(404))
@readable
def get_demand(name: Name, service: UsesService, version: VersionNumber = None) -> StoredDemand:
    """A version's summary, and whether data by user is likely to beat plain popularity."""
    with service.database.transaction() as session:
        return describe_demand(versions.find_version(session, DemandVersionRow, name, version))


@router.get("/{name}/versions", responses=errors(404))
@readable
def list_demand_versions(name: Name, service: UsesService, page: Paging) -> Page[StoredDemand]:
    """The versions under one name, newest first."""
    with service.database.transaction() as session:
        return versions.list_versions(session, DemandVersionRow, name, page, describe_demand)
