"""Accepting, reading and cancelling jobs. `queue` has what workers and the dispatcher do."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any
from uuid import UUID, uuid4

from sqlalchemy import ColumnElement, Connection, bindparam, case, func, null, select, update
from sqlalchemy.orm import Session, aliased

from cellcache.schemas.base import Notice
from cellcache.schemas.jobs import Job, JobHistory, JobStatus
from cellcache.schemas.stored import Page
from cellcache.service.db.paging import PageRequest, read_page
from cellcache.service.db.rows.inputs import DemandVersionRow, NetworkVersionRow
from cellcache.service.db.rows.jobs import OPEN_STATES, JobRow, State
from cellcache.service.db.rows.policies import PolicyRow
from cellcache.service.errors import NotFoundError, QueueFullError
from cellcache.service.inputs.versions import reference_column
from cellcache.service.jobs.statistics import count_open_jobs
from cellcache.settings import Settings

# Timers can't count to every float that a document may name.
_LONGEST_TIME_LIMIT_S = 365 * 24 * 3600

_STATUS = case((JobRow.state == State.WAITING, State.RUNNING), else_=JobRow.state)
_STAGE = case((JobRow.state == State.RUNNING, "starting"), else_=JobRow.state)
_PART = aliased(JobRow)
_ENDED_SHARE = (
    select(func.avg(case((_PART.state.in_(OPEN_STATES), 0), else_=1)))
    .where(_PART.parent_id == JobRow.id)
    .scalar_subquery()
)
_PROGRESS = case(
    (
        JobRow.state == State.WAITING,
        func.json_build_object("stage", "parts", "fraction", _ENDED_SHARE),
    ),
    else_=func.coalesce(JobRow.progress, func.json_build_object("stage", _STAGE)),
)
_JOBS = (
    select(
        JobRow.id,
        JobRow.kind,
        _STATUS.label("status"),
        _PROGRESS.label("progress"),
        PolicyRow.id.label("policy_id"),
        JobRow.error,
        JobRow.warnings,
        reference_column(NetworkVersionRow),
        reference_column(DemandVersionRow),
        JobRow.settings,
        JobRow.parent_id,
        JobRow.attempts,
        JobRow.cancel_requested,
        JobRow.created_at,
        JobRow.started_at,
        JobRow.heartbeat_at,
        JobRow.finished_at,
    )
    .select_from(JobRow)
    .outerjoin(PolicyRow, PolicyRow.job_id == JobRow.id)
    .outerjoin(NetworkVersionRow, NetworkVersionRow.id == JobRow.network_version_id)
    .outerjoin(DemandVersionRow, DemandVersionRow.id == JobRow.demand_version_id)
)
_JOBS_BY_ID = _JOBS.where(JobRow.id == func.any(bindparam("ids")))


@dataclass(frozen=True)
class NewJob:
    """`JobRow` explains the fields. Anything large goes through `job_inputs.save_job_inputs`."""

    kind: str
    settings: dict[str, Any]
    time_limit_s: float
    network_version_id: UUID | None = None
    demand_version_id: UUID | None = None
    parent_id: UUID | None = None
    warnings: Sequence[Notice] = ()
    id: UUID = field(default_factory=uuid4)


@dataclass(frozen=True)
class JobFilter:
    """`network` and `demand` are names."""

    status: JobStatus | None = None
    kind: str | None = None
    network: str | None = None
    demand: str | None = None
    parent_id: UUID | None = None
    created_after: datetime | None = None


def check_queue_room(session: Session, settings: Settings) -> None:
    """For jobs that a request asks for. Scheduled runs and a job's children are always let in."""
    if count_open_jobs(session)[State.QUEUED] >= settings.max_queued_jobs:
        raise QueueFullError(
            f"The queue is at its limit of {settings.max_queued_jobs:,} jobs "
            "(CELLCACHE_MAX_QUEUED_JOBS). Try again later, or add workers."
        )


def create_job(session: Session, job: NewJob) -> None:
    """Queue a job. Once the transaction commits, the dispatcher sees to it that it runs."""
    limit_s = min(job.time_limit_s, _LONGEST_TIME_LIMIT_S)
    session.add(JobRow(**vars(job) | {"time_limit_s": limit_s}))
    session.flush()


def read_jobs(connection: Connection, job_ids: Collection[UUID]) -> dict[UUID, Job]:
    """Those of the jobs that exist."""
    rows = connection.execute(_JOBS_BY_ID, {"ids": list(job_ids)})
    return {row.id: _describe(row) for row in rows}


def read_job(session: Session, job_id: UUID) -> Job:
    if (job := read_jobs(session.connection(), [job_id]).get(job_id)) is None:
        raise no_such_job(job_id)
    return job


def read_history(session: Session, job_id: UUID) -> JobHistory:
    row = session.execute(select(JobRow.history).where(JobRow.id == job_id)).one_or_none()
    if row is None:
        raise no_such_job(job_id)
    return JobHistory(points=row.history or [])


def list_jobs(session: Session, only: JobFilter, page: PageRequest) -> Page[Job]:
    equal: list[tuple[Any, object]] = [
        (_STATUS, only.status),
        (JobRow.kind, only.kind),
        (NetworkVersionRow.name, only.network),
        (DemandVersionRow.name, only.demand),
        (JobRow.parent_id, only.parent_id),
    ]
    query = _JOBS.where(*(column == value for column, value in equal if value is not None))
    if only.created_after is not None:
        query = query.where(JobRow.created_at > only.created_after)
    return read_page(session, query, JobRow, page, _describe)


def cancel_job(session: Session, job_id: UUID) -> None:
    """End a job and its children, or ask their workers to. One that has ended stays as it is."""
    _cancel(session, JobRow.id == job_id)


def cancel_children(session: Session, job_id: UUID) -> None:
    _cancel(session, JobRow.parent_id == job_id)


def no_such_job(job_id: UUID) -> NotFoundError:
    return NotFoundError(f"There is no job {job_id}.")


def _cancel(session: Session, which: ColumnElement[bool]) -> None:
    is_running = JobRow.state == State.RUNNING
    statement = (
        update(JobRow)
        .where(which, JobRow.state.in_(OPEN_STATES))
        .values(
            cancel_requested=True,
            state=case((is_running, State.RUNNING), else_=State.CANCELLED),
            progress=case((is_running, JobRow.progress), else_=null()),
            finished_at=case((is_running, null()), else_=func.now()),
        )
        .returning(JobRow.id)
    )
    if cancelled := session.scalars(statement).all():
        _cancel(session, JobRow.parent_id.in_(cancelled))


def _describe(row: Any) -> Job:
    return Job.model_validate(row._asdict())
