"""Storing, describing, pausing and deleting schedules, and listing their runs."""

from datetime import UTC, datetime
from itertools import islice
from typing import Any
from uuid import UUID

from sqlalchemy import ColumnElement, Select, exists, func, select
from sqlalchemy.orm import Session

from cellcache.schemas.problem import ProblemSettings
from cellcache.schemas.reactive import DEFAULT_FILL_PRICE
from cellcache.schemas.schedules import RequestCounts, Schedule, ScheduleDocument, ScheduleRun
from cellcache.schemas.stored import Page
from cellcache.service.access import audit
from cellcache.service.db.database import database_now
from cellcache.service.db.models import (
    OPEN_STATES,
    ActivationRow,
    JobRow,
    PolicyRow,
    ScheduleRow,
    ScheduleRunRow,
)
from cellcache.service.db.paging import PageRequest, read_page
from cellcache.service.errors import NotFoundError
from cellcache.service.jobs.records import cancel_job, outline_settings
from cellcache.service.nightly.timetable import Timetable

_NEXT_RUNS_SHOWN = 5
_OWN_COLUMNS = {
    "cron",
    "time_zone",
    "network",
    "demand",
    "activate",
    "redraw_every",
    "max_moved_share",
    "min_request_share",
}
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
        JobRow.warnings,
        ScheduleRunRow.created_at,
        JobRow.finished_at,
    )
    .select_from(ScheduleRunRow)
    .join(ScheduleRow, ScheduleRow.id == ScheduleRunRow.schedule_id)
    .join(JobRow, JobRow.id == ScheduleRunRow.job_id)
    .outerjoin(PolicyRow, PolicyRow.job_id == JobRow.id)
)


def lock_schedule_name(session: Session, name: str) -> None:
    """Serialise the writers of one schedule. An advisory lock works before the row exists."""
    session.execute(
        select(func.pg_advisory_xact_lock(func.hashtext("schedule"), func.hashtext(name)))
    )


def save_schedule(
    session: Session, actor: str, name: str, document: ScheduleDocument, size_unit: str
) -> None:
    """Create or replace a schedule. The document's tables must be inline.

    A new schedule's `updated_at` equals its `created_at`, which is how the route tells it is new.
    """
    lock_schedule_name(session, name)
    row = session.scalar(_locking(select(ScheduleRow).filter_by(name=name)))
    is_paused = row is not None and row.next_run_at is None
    row = row or ScheduleRow(name=name)
    if (row.cron, row.time_zone) != (document.cron, document.time_zone):
        row.next_run_at = None
    for column in _OWN_COLUMNS:
        setattr(row, column, getattr(document, column))
    row.size_unit = size_unit
    row.settings = outline_settings(document)
    row.document = document.model_dump(mode="json", include=set(ProblemSettings.model_fields))
    _set_paused(session, row, paused=is_paused if document.paused is None else document.paused)
    session.add(row)
    audit.record(session, actor, "schedule.save", f"schedules/{name}")
    session.flush()


def find_schedule(session: Session, name: str, *, lock: bool = False) -> ScheduleRow:
    query = select(ScheduleRow).filter_by(name=name)
    row = session.scalar(_locking(query) if lock else query)
    if row is None:
        raise NotFoundError(f"There is no schedule {name!r}.")
    return row


def read_schedule(session: Session, name: str) -> Schedule:
    return _describe(session, find_schedule(session, name))


def read_schedule_document(session: Session, name: str) -> dict[str, Any]:
    """Leaves out a `fill_price` that is the default, since that changes with `reactive`."""
    row = find_schedule(session, name)
    own = {column: getattr(row, column) for column in sorted(_OWN_COLUMNS)}
    objective = dict(row.document["objective"])
    if objective.get("fill_price") == (DEFAULT_FILL_PRICE if row.document.get("reactive") else 0):
        del objective["fill_price"]
    return own | row.document | {"objective": objective}


def list_schedules(session: Session, network: str | None, page: PageRequest) -> Page[Schedule]:
    query = select(ScheduleRow)
    if network is not None:
        query = query.filter_by(network=network)
    return read_page(session, query, ScheduleRow, page, lambda row: _describe(session, row[0]))


def pause_schedule(session: Session, actor: str, name: str, *, paused: bool) -> None:
    """Pause or resume. An open run continues, and slots missed while paused are not caught up."""
    _set_paused(session, find_schedule(session, name, lock=True), paused=paused)
    action = "schedule.pause" if paused else "schedule.resume"
    audit.record(session, actor, action, f"schedules/{name}")


def delete_schedule(session: Session, actor: str, name: str) -> None:
    """Delete a schedule and cancel its open job. Its other jobs and the active policy stay."""
    lock_schedule_name(session, name)
    row = find_schedule(session, name, lock=True)
    if (job_id := open_job_of(session, row)) is not None:
        cancel_job(session, job_id)
    session.delete(row)
    audit.record(session, actor, "schedule.delete", f"schedules/{name}")


def open_job_of(session: Session, schedule: ScheduleRow) -> UUID | None:
    jobs = select(JobRow.id).join(ScheduleRunRow).where(JobRow.state.in_(OPEN_STATES))
    return session.scalar(jobs.where(ScheduleRunRow.schedule_id == schedule.id))


def list_runs(session: Session, schedule: ScheduleRow, page: PageRequest) -> Page[ScheduleRun]:
    query = _RUNS.where(ScheduleRow.id == schedule.id)
    return read_page(session, query, ScheduleRunRow, page, _describe_run)


def latest_run(session: Session, *which: ColumnElement[bool]) -> ScheduleRun | None:
    """Find the newest run that matches conditions on the schedule, the run or the job."""
    query = _RUNS.where(*which).order_by(ScheduleRunRow.serial.desc()).limit(1)
    row = session.execute(query).one_or_none()
    return None if row is None else _describe_run(row)


def accepted_request_counts(
    session: Session, schedule: ScheduleRow, limit: int
) -> list[RequestCounts]:
    """The request counts of the latest runs, except those held back and never activated."""
    result = ScheduleRunRow.result
    was_activated = exists().where(
        ActivationRow.policy_id == PolicyRow.id, PolicyRow.job_id == ScheduleRunRow.job_id
    )
    query = select(result["requests"]).where(
        ScheduleRunRow.schedule_id == schedule.id,
        result["requests"].as_string().is_not(None),
        result["held_back"].as_string().is_(None) | was_activated,
    )
    counts = session.scalars(query.order_by(ScheduleRunRow.serial.desc()).limit(limit))
    return [RequestCounts.model_validate(each) for each in counts]


def _locking(query: Select[ScheduleRow]) -> Select[ScheduleRow]:
    return query.with_for_update(key_share=True).execution_options(populate_existing=True)


def _set_paused(session: Session, row: ScheduleRow, *, paused: bool) -> None:
    row.updated_at = now = database_now(session)
    row.created_at = row.created_at or now
    if paused:
        row.next_run_at = None
    elif row.next_run_at is None:
        row.next_run_at = Timetable(row.cron, row.time_zone).next_slot(now)


def _describe(session: Session, row: ScheduleRow) -> Schedule:
    timetable = Timetable(row.cron, row.time_zone)
    slots: list[datetime] = []
    if row.next_run_at is not None:
        first = row.next_run_at.astimezone(UTC)
        later = timetable.slots_after(max(first, database_now(session)))
        slots = [first, *islice(later, _NEXT_RUNS_SHOWN - 1)]
    return Schedule(
        **{column: getattr(row, column) for column in _OWN_COLUMNS},
        name=row.name,
        size_unit=row.size_unit,
        description=timetable.in_words(),
        paused=row.next_run_at is None,
        settings=row.settings,
        next_runs=[timetable.local(slot) for slot in slots],
        last_run=latest_run(session, ScheduleRow.id == row.id),
        created_at=row.created_at,
        updated_at=row.updated_at,
    )


def _describe_run(row: Any) -> ScheduleRun:
    return ScheduleRun.model_validate(row._asdict())
