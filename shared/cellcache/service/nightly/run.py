"""Starting a schedule's jobs, one for each slot and one at a time, and listing them."""

from datetime import datetime, timedelta
from typing import Any
from uuid import UUID, uuid4

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from cellcache.schemas.schedules import ScheduleRun, Trigger
from cellcache.schemas.stored import Page
from cellcache.service.db.paging import PageRequest, read_page
from cellcache.service.db.rows.inputs import DemandVersionRow, NetworkVersionRow
from cellcache.service.db.rows.jobs import OPEN_STATES, JobRow
from cellcache.service.db.rows.policies import PolicyRow
from cellcache.service.db.rows.schedules import ScheduleRow, ScheduleRunRow
from cellcache.service.errors import ConflictError
from cellcache.service.inputs.versions import find_version
from cellcache.service.jobs.job_inputs import save_job_inputs
from cellcache.service.jobs.records import NewJob, create_job
from cellcache.service.nightly.timetable import Timetable

JOB_KIND = "scheduled"

_ON_TIME = timedelta(minutes=1)
_SEEDS = 2**63
_RUNS = (
    select(
        ScheduleRow.name.label("schedule"),
        ScheduleRunRow.job_id,
        ScheduleRunRow.trigger,
        ScheduleRunRow.slot,
        JobRow.state.label("status"),
        PolicyRow.id.label("policy_id"),
        JobRow.error,
        ScheduleRunRow.result,
        ScheduleRunRow.created_at,
        JobRow.finished_at,
    )
    .select_from(ScheduleRunRow)
    .join(ScheduleRow, ScheduleRow.id == ScheduleRunRow.schedule_id)
    .join(JobRow, JobRow.id == ScheduleRunRow.job_id)
    .outerjoin(PolicyRow, PolicyRow.job_id == JobRow.id)
)


def due_schedules(session: Session, now: datetime) -> list[UUID]:
    due = select(ScheduleRow.id).where(ScheduleRow.next_run_at <= now)
    return list(session.scalars(due.order_by(ScheduleRow.next_run_at)))


def start_due_run(session: Session, schedule_id: UUID, now: datetime) -> UUID | None:
    """The new job, which stands for all slots up to `now`.

    None if another scheduler has seen to it, or if the slot has to wait for the job before it.
    """
    due = select(ScheduleRow).where(ScheduleRow.id == schedule_id, ScheduleRow.next_run_at <= now)
    schedule = session.scalar(due.with_for_update(skip_locked=True, key_share=True))
    if schedule is None or schedule.next_run_at is None or open_job_of(session, schedule):
        return None
    slot, job_id = schedule.next_run_at, uuid4()
    schedule.next_run_at = Timetable(schedule.cron, schedule.time_zone).next_slot(now)
    # Only a clock that was set back brings a slot round again.
    if session.scalar(select(ScheduleRunRow.id).filter_by(schedule_id=schedule_id, slot=slot)):
        return None
    _start(session, schedule, job_id, "slot" if now - slot < _ON_TIME else "catch_up", slot)
    return job_id


def start_manual_run(session: Session, schedule_id: UUID, job_id: UUID) -> None:
    """The caller holds the schedule's lock. Its slots stay as they are."""
    schedule = session.get_one(ScheduleRow, schedule_id)
    if (open_id := open_job_of(session, schedule)) is not None:
        raise ConflictError(
            f"The schedule {schedule.name!r} is still busy with job {open_id}. "
            "Wait for that, or cancel it."
        )
    _start(session, schedule, job_id, "manual", None)


def open_job_of(session: Session, schedule: ScheduleRow) -> UUID | None:
    jobs = select(JobRow.id).join(ScheduleRunRow).where(JobRow.state.in_(OPEN_STATES))
    return session.scalar(jobs.where(ScheduleRunRow.schedule_id == schedule.id))


def list_runs(session: Session, schedule: ScheduleRow, page: PageRequest) -> Page[ScheduleRun]:
    query = _RUNS.where(ScheduleRow.id == schedule.id)
    return read_page(session, query, ScheduleRunRow, page, _describe)


def latest_run(session: Session, *which: ColumnElement[bool]) -> ScheduleRun | None:
    """`which` may speak of the schedule, the run and the job."""
    query = _RUNS.where(*which).order_by(ScheduleRunRow.serial.desc()).limit(1)
    row = session.execute(query).one_or_none()
    return None if row is None else _describe(row)


def _start(
    session: Session, schedule: ScheduleRow, job_id: UUID, trigger: Trigger, slot: datetime | None
) -> None:
    solver = {"solver": _solver_settings(schedule)}
    job = NewJob(
        id=job_id,
        kind=JOB_KIND,
        settings=schedule.settings | solver,
        time_limit_s=solver["solver"]["time_limit_s"],
        network_version_id=find_version(session, NetworkVersionRow, schedule.network).id,
        demand_version_id=find_version(session, DemandVersionRow, schedule.demand).id,
    )
    create_job(session, job)
    save_job_inputs(session, job_id, schedule.document | solver, {})
    session.add(ScheduleRunRow(schedule_id=schedule.id, job_id=job_id, trigger=trigger, slot=slot))
    session.flush()


def _solver_settings(schedule: ScheduleRow) -> dict[str, Any]:
    """Each fresh draw has a seed of its own, which the runs after it keep."""
    solver: dict[str, Any] = schedule.document["solver"]
    every = 1 if solver["redraw"] else schedule.redraw_every
    redraw = every is not None and schedule.runs_since_redraw + 1 >= every
    seed = (solver["seed"] + schedule.redraw_count + redraw) % _SEEDS
    return solver | {"redraw": redraw, "seed": seed}


def _describe(row: Any) -> ScheduleRun:
    return ScheduleRun.model_validate(row._asdict())
