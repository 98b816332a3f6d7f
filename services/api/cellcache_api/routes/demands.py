"""Stored demands."""

from typing import Annotated

from fastapi import APIRouter, Depends, Path, Response

from cellcache.schemas.demand import DemandDocument
from cellcache.schemas.stored import Page, RestoreRequest, StoredDemand
from cellcache.service.db.models import DemandVersionRow
from cellcache.service.inputs import versions
from cellcache.service.inputs.versions import describe_demand
from cellcache_api.access.gate import UsesCaller, readable
from cellcache_api.http.idempotency import UsesIdempotency
from cellcache_api.http.openapi import errors, upload_body
from cellcache_api.http.parameters import Name, NameSearch, Paging, VersionNumber, text_query
from cellcache_api.resources import UsesResources
from cellcache_api.routes.versions import NEW_VERSION, with_version_location
from cellcache_api.uploads import tasks
from cellcache_api.uploads.documents import Upload
from cellcache_api.uploads.receive import Uploaded

router = APIRouter(prefix="/v1/demands", tags=["demands"])


async def _with_site(
    upload: Uploaded,
    site: Annotated[
        str | None, text_query("The site of every request, for a log that does not name it.")
    ] = None,
) -> Upload:
    if site is not None:
        upload.path_parameters["site"] = site
    return upload


UploadedLog = Annotated[Upload, Depends(_with_site, scope="function")]


@router.put(
    "/{name}", status_code=201, responses=NEW_VERSION, openapi_extra=upload_body(DemandDocument)
)
async def put_demand(
    name: Name, upload: UploadedLog, resources: UsesResources, response: Response
) -> StoredDemand:
    """Store a new, immutable version. The body may also be a bare log, such as a CSV file."""
    return with_version_location(
        await resources.upload_pool.run(tasks.store_demand, upload), router, response
    )


@router.post(
    "/{name}/log",
    status_code=201,
    responses=NEW_VERSION | errors(410),
    openapi_extra=upload_body(DemandDocument),
)
async def add_demand_log(
    name: Name, upload: UploadedLog, resources: UsesResources, response: Response
) -> StoredDemand:
    """Store a new version, learned from the newest one's history and the `log` that is sent."""
    return with_version_location(
        await resources.upload_pool.run(tasks.store_extended_demand, upload), router, response
    )


@router.delete("/{name}/logs/{log_id}", status_code=201, responses=NEW_VERSION | errors(410))
async def remove_demand_log(
    name: Name,
    log_id: Annotated[str, Path(max_length=100, description="An `id` among the demand's `logs`.")],
    resources: UsesResources,
    caller: UsesCaller,
    idempotency: UsesIdempotency,
    response: Response,
) -> StoredDemand:
    """Store a new version without one of the logs that were added. Earlier versions keep it."""
    undo = tasks.DemandUndo(name=name, target=log_id, actor=caller.actor, idempotency=idempotency)
    return with_version_location(
        await resources.upload_pool.run(tasks.undo_demand_change, undo), router, response
    )


@router.post("/{name}/restore", status_code=201, responses=NEW_VERSION | errors(410))
async def restore_demand(
    name: Name,
    body: RestoreRequest,
    resources: UsesResources,
    caller: UsesCaller,
    idempotency: UsesIdempotency,
    response: Response,
) -> StoredDemand:
    """Go back to an earlier version, by storing a copy of it as the newest."""
    undo = tasks.DemandUndo(name=name, target=body, actor=caller.actor, idempotency=idempotency)
    return with_version_location(
        await resources.upload_pool.run(tasks.undo_demand_change, undo), router, response
    )


@router.get("")
@readable
def list_demands(
    resources: UsesResources, page: Paging, search: NameSearch = None
) -> Page[StoredDemand]:
    """The newest version under each name."""
    with resources.database.transaction() as session:
        return versions.list_newest(session, DemandVersionRow, search, page, describe_demand)


@router.get("/{name}", responses=errors(404))
@readable
def get_demand(name: Name, resources: UsesResources, version: VersionNumber = None) -> StoredDemand:
    """A version's summary, and whether data by user is likely to beat plain popularity."""
    with resources.database.transaction() as session:
        return describe_demand(versions.find_version(session, DemandVersionRow, name, version))


@router.get("/{name}/versions", responses=errors(404))
@readable
def list_demand_versions(name: Name, resources: UsesResources, page: Paging) -> Page[StoredDemand]:
    """The versions under one name, newest first."""
    with resources.database.transaction() as session:
        return versions.list_versions(session, DemandVersionRow, name, page, describe_demand)
