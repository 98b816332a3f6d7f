"""The record of where a scheduled job started, from which its exact problem can be read."""

from typing import Any
from uuid import UUID

from sqlalchemy.orm import Session

from cellcache.service.db.archives import find_archive, write_archive
from cellcache.service.db.rows.schedules import ScheduleRow, ScheduleRunRow
from cellcache.service.errors import ConflictError, NotFoundError
from cellcache.service.jobs.job_inputs import load_job_document
from cellcache.service.jobs.records import read_job
from cellcache.service.nightly.run import latest_run

_ROLE = "run start"


def save_start(session: Session, job_id: UUID, tables: dict[str, Any]) -> None:
    """`tables` are `current` and `previous`, as a document's `constraints` has them."""
    write_archive(session, _ROLE, tables, job_id=job_id)


def read_run_problem(session: Session, schedule: ScheduleRow, job_id: UUID) -> dict[str, Any]:
    """The problem document that the job solved."""
    if latest_run(session, ScheduleRow.id == schedule.id, ScheduleRunRow.job_id == job_id) is None:
        raise NotFoundError(f"The schedule {schedule.name!r} has no run with the job {job_id}.")
    job = read_job(session, job_id)
    start = find_archive(session, _ROLE, job_id=job_id)
    if start is None or job.network is None or job.demand is None:
        raise ConflictError(f"Job {job_id} has made no policy: its status is {job.status}.")
    document: dict[str, Any] = load_job_document(session, job_id)
    return document | {
        "network": f"{job.network.name}@{job.network.version}",
        "demand": f"{job.demand.name}@{job.demand.version}",
        "constraints": document["constraints"] | start.read_all(),
    }
