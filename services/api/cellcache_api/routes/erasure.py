"""Erasing subscriber data. Summaries and policies stay readable."""

from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Query
from pydantic import AwareDatetime

from cellcache.service.db.rows.inputs import DemandVersionRow
from cellcache.service.errors import ConflictError, NotFoundError
from cellcache.service.inputs import versions
from cellcache.service.inputs.erasure import erase_demands
from cellcache.service.jobs import records as jobs
from cellcache_api.access.caller import UsesCaller
from cellcache_api.http.openapi import errors
from cellcache_api.http.parameters import Name
from cellcache_api.resources import UsesService

router = APIRouter(prefix="/v1", tags=["erasure"])


@router.delete("/demands/{name}", status_code=204, responses=errors(404))
def erase_demand(
    name: Name,
    service: UsesService,
    caller: UsesCaller,
    version: Annotated[int | None, Query(ge=1, lt=2**31, description="By default, all.")] = None,
) -> None:
    """Erase the subscriber data of a stored demand. Summaries and policies stay readable."""
    with service.database.transaction() as session:
        versions.lock_name(session, DemandVersionRow, name)
        found = versions.find_version(session, DemandVersionRow, name, version)
        which = DemandVersionRow.id == found.id if version else DemandVersionRow.name == name
        erase_demands(session, which, caller.actor, f"demands/{name}")


@router.delete("/demands", status_code=204)
def erase_old_demands(
    service: UsesService,
    caller: UsesCaller,
    created_before: Annotated[AwareDatetime, Query(description="A time with its offset.")],
) -> None:
    """Erase the subscriber data of every demand that came before a time, also inside a job."""
    with service.database.transaction() as session:
        which = DemandVersionRow.created_at < created_before
        erase_demands(session, which, caller.actor, "demands")


@router.delete("/jobs/{job_id}/demand", status_code=204, responses=errors(404, 409))
def erase_job_demand(job_id: UUID, service: UsesService, caller: UsesCaller) -> None:
    """Erase the subscriber data that came inside a job's document or with its files."""
    with service.database.transaction() as session:
        demand = jobs.read_job(session, job_id).demand
        if demand is None:
            raise NotFoundError(f"Job {job_id} has no demand.")
        if demand.name is not None:
            raise ConflictError(
                f"Job {job_id} uses the stored demand {demand.name!r}, as others may. Erase that "
                f"with DELETE /v1/demands/{{name}}?version={demand.version}."
            )
        erase_demands(session, DemandVersionRow.id == demand.id, caller.actor, f"jobs/{job_id}")
