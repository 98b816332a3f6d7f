"""Schedules and their runs."""

from typing import Any
from urllib.parse import quote
from uuid import UUID

from fastapi import APIRouter, Response

from cellcache.schemas.jobs import Job
from cellcache.schemas.schedules import Schedule, ScheduleDocument, ScheduleRun
from cellcache.schemas.stored import Page
from cellcache.service.access import audit
from cellcache.service.jobs.records import check_queue_room, read_job
from cellcache.service.nightly import run as schedule_runs
from cellcache.service.nightly import schedules
from cellcache.service.nightly.run_inputs import read_run_problem
from cellcache_api.access.caller import Caller, UsesCaller
from cellcache_api.access.rules import readable
from cellcache_api.http.idempotency import UsesOnce
from cellcache_api.http.openapi import Responses, errors, upload_body, with_location
from cellcache_api.http.parameters import Name, OnNetwork, Paging
from cellcache_api.resources import Service, UsesService
from cellcache_api.routes.jobs import ACCEPTED, hand_to_workers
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
    name: Name, upload: Uploaded, service: UsesService, response: Response
) -> Schedule:
    """Create or replace a schedule. It is checked against the newest network and demand."""
    chore = "cellcache_api.intake.schedules:store_schedule"
    schedule = await service.helpers.run(chore, upload, Schedule)
    if schedule.updated_at == schedule.created_at:
        response.status_code = 201
        response.headers["Location"] = f"{router.prefix}/{quote(name, safe='')}"
    return schedule


@router.patch("/{name}", responses=errors(404), openapi_extra=_PATCH)
async def change_schedule(name: Name, upload: Uploaded, service: UsesService) -> Schedule:
    """Change the keys that are sent, also within `objective`, `solver` and `constraints`.

    Null takes a key back to its default.
    """
    chore = "cellcache_api.intake.schedules:store_changed_schedule"
    return await service.helpers.run(chore, upload, Schedule)


@router.get("")
@readable
def list_schedules(service: UsesService, page: Paging, network: OnNetwork = None) -> Page[Schedule]:
    """Schedules, newest first."""
    with service.database.transaction() as session:
        return schedules.list_schedules(session, network, page)


@router.get("/{name}", responses=errors(404))
@readable
def get_schedule(name: Name, service: UsesService) -> Schedule:
    """A schedule, its next runs and its last one."""
    with service.database.transaction() as session:
        return schedules.read_schedule(session, name)


@router.get("/{name}/document", responses=errors(404))
@readable
def get_schedule_document(name: Name, service: UsesService) -> dict[str, Any]:
    """The schedule with its tables written out, as `PUT` takes it."""
    with service.database.transaction() as session:
        return schedules.read_schedule_document(session, name)


@router.delete("/{name}", status_code=204, responses=errors(404))
def delete_schedule(name: Name, service: UsesService, caller: UsesCaller) -> None:
    """Its open job is cancelled. Its other jobs, and the active policy, stay."""
    with service.database.transaction() as session:
        schedules.delete_schedule(session, name)
        audit.record(session, caller.actor, "schedule.delete", f"schedules/{name}")


@router.post("/{name}/pause", responses=errors(404))
def pause_schedule(name: Name, service: UsesService, caller: UsesCaller) -> Schedule:
    """Start no more runs. One that is open goes on."""
    return _set_paused(service, caller, name, paused=True)


@router.post("/{name}/resume", responses=errors(404))
def resume_schedule(name: Name, service: UsesService, caller: UsesCaller) -> Schedule:
    """Go on from the next slot. Those that passed during the pause are not caught up."""
    return _set_paused(service, caller, name, paused=False)


@router.post("/{name}/run", status_code=202, responses=ACCEPTED | errors(404, 409))
def run_schedule(name: Name, service: UsesService, once: UsesOnce, response: Response) -> Job:
    """Run now, also while paused. Refused while the schedule's last job is open."""
    with service.database.transaction() as session:

        def start(job_id: UUID) -> None:
            schedule = schedules.find_schedule(session, name, lock=True)
            check_queue_room(session, service.settings)
            schedule_runs.start_manual_run(session, schedule.id, job_id)

        job = read_job(session, once.make(session, None, start))
    return hand_to_workers(job, service, response)


@router.get("/{name}/runs", responses=errors(404))
@readable
def list_schedule_runs(name: Name, service: UsesService, page: Paging) -> Page[ScheduleRun]:
    """Past runs and the open one, newest first."""
    with service.database.transaction() as session:
        return schedule_runs.list_runs(session, schedules.find_schedule(session, name), page)


@router.get("/{name}/runs/{job_id}/problem", responses=errors(404, 409))
@readable
def get_run_problem(name: Name, job_id: UUID, service: UsesService) -> dict[str, Any]:
    """The problem that a run solved, with its starting contents. `POST /v1/jobs` takes it."""
    with service.database.transaction() as session:
        return read_run_problem(session, schedules.find_schedule(session, name), job_id)


def _set_paused(service: Service, caller: Caller, name: str, *, paused: bool) -> Schedule:
    with service.database.transaction() as session:
        schedules.pause_schedule(session, name, paused=paused)
        action = "schedule.pause" if paused else "schedule.resume"
        audit.record(session, caller.actor, action, f"schedules/{name}")
        return schedules.read_schedule(session, name)
