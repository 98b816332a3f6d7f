"""Schedules and their runs."""

from functools import partial
from typing import Any
from urllib.parse import quote
from uuid import UUID

from fastapi import APIRouter, Response

from cellcache.schemas.jobs import Job
from cellcache.schemas.schedules import Schedule, ScheduleDocument, ScheduleRun
from cellcache.schemas.stored import Page
from cellcache.service.jobs.records import read_job
from cellcache.service.nightly import schedules
from cellcache.service.nightly.run import read_run_problem, start_manual_run
from cellcache_api.access.authentication import Caller
from cellcache_api.access.gate import UsesCaller, readable
from cellcache_api.http.idempotency import UsesIdempotency
from cellcache_api.http.openapi import Responses, errors, upload_body, with_location
from cellcache_api.http.parameters import Name, OnNetwork, Paging
from cellcache_api.resources import Resources, UsesResources
from cellcache_api.routes.jobs import ACCEPTED, publish_job
from cellcache_api.uploads import tasks
from cellcache_api.uploads.receive import Uploaded

router = APIRouter(prefix="/v1/schedules", tags=["schedules"])

_CREATED: Responses = {201: with_location(201, "The schedule is new.")[201] | {"model": Schedule}}
_PATCH = {
    "requestBody": {
        "required": True,
        "description": "Some keys of a `ScheduleDocument`, as JSON or as a form with files.",
        "content": {"application/json": {"schema": {"type": "object"}}},
    }
}


@router.put("/{name}", responses=_CREATED, openapi_extra=upload_body(ScheduleDocument))
async def put_schedule(
    name: Name, upload: Uploaded, resources: UsesResources, response: Response
) -> Schedule:
    """Create or replace a schedule. It is checked against the newest network and demand."""
    schedule = await resources.upload_pool.run(tasks.store_schedule, upload)
    if schedule.updated_at == schedule.created_at:
        response.status_code = 201
        response.headers["Location"] = f"{router.prefix}/{quote(name, safe='')}"
    return schedule


@router.patch("/{name}", responses=errors(404), openapi_extra=_PATCH)
async def change_schedule(name: Name, upload: Uploaded, resources: UsesResources) -> Schedule:
    """Change the keys that are sent, also within `objective`, `solver` and `constraints`.

    Null restores a key's default.
    """
    return await resources.upload_pool.run(tasks.store_schedule, upload)


@router.get("")
@readable
def list_schedules(
    resources: UsesResources, page: Paging, network: OnNetwork = None
) -> Page[Schedule]:
    """Schedules, newest first."""
    with resources.database.transaction() as session:
        return schedules.list_schedules(session, network, page)


@router.get("/{name}", responses=errors(404))
@readable
def get_schedule(name: Name, resources: UsesResources) -> Schedule:
    """A schedule, its next runs and its last one."""
    with resources.database.transaction() as session:
        return schedules.read_schedule(session, name)


@router.get("/{name}/document", responses=errors(404))
@readable
def get_schedule_document(name: Name, resources: UsesResources) -> dict[str, Any]:
    """The schedule with its tables inline, as `PUT` takes it."""
    with resources.database.transaction() as session:
        return schedules.read_schedule_document(session, name)


@router.delete("/{name}", status_code=204, responses=errors(404))
def delete_schedule(name: Name, resources: UsesResources, caller: UsesCaller) -> None:
    """Delete a schedule and cancel its open job. Its other jobs and the active policy stay."""
    with resources.database.transaction() as session:
        schedules.delete_schedule(session, caller.actor, name)


@router.post("/{name}/pause", responses=errors(404))
def pause_schedule(name: Name, resources: UsesResources, caller: UsesCaller) -> Schedule:
    """Start no more runs. A run that is already open continues."""
    return _set_paused(resources, caller, name, paused=True)


@router.post("/{name}/resume", responses=errors(404))
def resume_schedule(name: Name, resources: UsesResources, caller: UsesCaller) -> Schedule:
    """Resume from the next slot. Slots that passed during the pause are not caught up."""
    return _set_paused(resources, caller, name, paused=False)


@router.post("/{name}/run", status_code=202, responses=ACCEPTED | errors(404, 409))
def run_schedule(
    name: Name, resources: UsesResources, idempotency: UsesIdempotency, response: Response
) -> Job:
    """Run now, also while paused. Refused while the schedule's last job is open."""
    with resources.database.transaction() as session:
        start = partial(start_manual_run, session, resources.settings, name)
        job = read_job(session, idempotency.make_once(session, None, start))
    return publish_job(job, resources, response)


@router.get("/{name}/runs", responses=errors(404))
@readable
def list_schedule_runs(name: Name, resources: UsesResources, page: Paging) -> Page[ScheduleRun]:
    """Past runs and the open one, newest first."""
    with resources.database.transaction() as session:
        return schedules.list_runs(session, schedules.find_schedule(session, name), page)


@router.get("/{name}/runs/{job_id}/problem", responses=errors(404, 409))
@readable
def get_run_problem(name: Name, job_id: UUID, resources: UsesResources) -> dict[str, Any]:
    """The problem that a run solved, with its starting contents. `POST /v1/jobs` takes it."""
    with resources.database.transaction() as session:
        return read_run_problem(session, name, job_id)


def _set_paused(resources: Resources, caller: Caller, name: str, *, paused: bool) -> Schedule:
    with resources.database.transaction() as session:
        schedules.pause_schedule(session, caller.actor, name, paused=paused)
        return schedules.read_schedule(session, name)
