"""The reports of jobs that make no policy. None may tell of a subscriber, as erasure skips them."""

from typing import TypeVar
from uuid import UUID

from sqlalchemy.orm import Session

from cellcache.schemas.base import Report
from cellcache.schemas.jobs import Job
from cellcache.service.db.archives import find_archive, write_archive
from cellcache.service.errors import ConflictError, NotFoundError
from cellcache.service.jobs.records import read_job

Result = TypeVar("Result", bound=Report)


def save_result(session: Session, job_id: UUID, kind: str, result: Report) -> None:
    write_archive(session, kind, {kind: result}, job_id=job_id)


def read_result(session: Session, job_id: UUID, kind: str, model: type[Result]) -> Result:
    job = read_job_of_kind(session, job_id, kind)
    if (archive := find_archive(session, kind, job_id=job_id)) is None:
        raise ConflictError(f"Job {job_id} has no result: its status is {job.status}.")
    return model.model_validate(archive.read(kind))


def read_job_of_kind(session: Session, job_id: UUID, kind: str) -> Job:
    job = read_job(session, job_id)
    if job.kind != kind:
        raise NotFoundError(f"Job {job_id} is no {kind}: its kind is {job.kind}.")
    return job
