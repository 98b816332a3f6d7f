"""Erasing subscriber data. Summaries and policies stay readable."""

from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Query
from pydantic import AwareDatetime

from cellcache.service.inputs import erasure
from cellcache.service.jobs import records
from cellcache_api.access.gate import UsesCaller
from cellcache_api.http.openapi import errors
from cellcache_api.http.parameters import Name
from cellcache_api.resources import UsesResources

router = APIRouter(prefix="/v1", tags=["erasure"])


@router.delete("/demands/{name}", status_code=204, responses=errors(404))
def erase_demand(
    name: Name,
    resources: UsesResources,
    caller: UsesCaller,
    version: Annotated[int | None, Query(ge=1, lt=2**31, description="By default, all.")] = None,
) -> None:
    """Erase the subscriber data of a stored demand. Summaries and policies stay readable."""
    with resources.database.transaction() as session:
        erasure.erase_named_demand(session, caller.actor, name, version)


@router.delete("/demands", status_code=204)
def erase_old_demands(
    resources: UsesResources,
    caller: UsesCaller,
    created_before: Annotated[AwareDatetime, Query(description="A time with its offset.")],
) -> None:
    """Erase the subscriber data of every demand that came before a time, also inside a job."""
    with resources.database.transaction() as session:
        erasure.erase_demands_before(session, caller.actor, created_before)


@router.delete("/jobs/{job_id}/demand", status_code=204, responses=errors(404, 409))
def erase_job_demand(job_id: UUID, resources: UsesResources, caller: UsesCaller) -> None:
    """Erase the subscriber data that came inside a job's document or with its files."""
    with resources.database.transaction() as session:
        demand = records.read_job(session, job_id).demand
        erasure.erase_inline_demand(session, caller.actor, job_id, demand)
