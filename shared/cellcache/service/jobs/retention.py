"""Pruning old jobs, policies and input versions. Whatever a rollout depends on is kept."""

import logging
import time
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from functools import partial
from uuid import UUID

from sqlalchemy import Select, delete, exists, func, select, union
from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import Session, aliased

from cellcache.service.access import audit
from cellcache.service.db.database import Database, database_now
from cellcache.service.db.models import (
    DemandVersionRow,
    IdempotencyKeyRow,
    JobRow,
    NetworkVersionRow,
    PolicyRow,
    RolloutRow,
    ScheduleRunRow,
    State,
    VersionRow,
)

logger = logging.getLogger(__name__)

_BATCH = 200


def prune(database: Database, age: timedelta, time_limit_s: float) -> None:
    """Delete what is older than `age`, each item in its own transaction, until time runs out."""
    stop_at = time.monotonic() + time_limit_s
    for target, delete_item in _expired(database, age):
        try:
            with database.transaction() as session:
                if delete_item(session):
                    audit.record(session, "retention", "retention.prune", target)
        except IntegrityError:
            logger.info("Not pruned, as it is in use", extra={"target": target})
        if time.monotonic() > stop_at:
            return


def _expired(database: Database, age: timedelta) -> Iterator[tuple[str, Callable[[Session], bool]]]:
    """Yield each item's name and deletion. Jobs come first, since they keep versions in use."""
    with database.transaction() as session:
        before = database_now(session) - age
        jobs = _expired_jobs(session, before)
    for job_id in jobs:
        yield f"jobs/{job_id}", partial(delete_job, job_id=job_id)
    for table in (DemandVersionRow, NetworkVersionRow):
        with database.transaction() as session:
            versions = _expired_versions(session, table, before)
        for row in versions:
            label = row.id if row.name is None else f"{row.name}@{row.version}"
            yield f"{table.noun}s/{label}", partial(_delete_version, table=table, version_id=row.id)


def _expired_jobs(session: Session, before: datetime) -> list[UUID]:
    """Find the oldest jobs that ended before `before`. Child jobs go with their parent."""
    kept = union(_jobs_behind_rollouts(), _latest_runs())
    query = select(JobRow.id).where(
        JobRow.parent_id.is_(None), JobRow.finished_at < before, JobRow.id.not_in(kept)
    )
    return list(session.scalars(query.order_by(JobRow.serial).limit(_BATCH)))


def delete_job(session: Session, job_id: UUID) -> bool:
    """Delete a job, its children and their policies. Fails if one has just been activated."""
    if not _try_lock(session, select(JobRow.id).filter_by(id=job_id)):
        return False
    family = select(JobRow.id).where((JobRow.id == job_id) | (JobRow.parent_id == job_id))
    session.execute(delete(PolicyRow).where(PolicyRow.job_id.in_(family)))
    session.execute(delete(JobRow).filter_by(id=job_id))
    session.execute(delete(IdempotencyKeyRow).filter_by(made_id=job_id))
    return True


def _expired_versions(
    session: Session, table: type[VersionRow], before: datetime
) -> list[VersionRow]:
    """Find the oldest versions that no job uses, and that were replaced before `before`."""
    newer = aliased(table)
    is_replaced = exists().where(
        newer.name == table.name, newer.version > table.version, newer.created_at < before
    )
    query = select(table).where(
        table.created_at < before,
        table.name.is_(None) | is_replaced,
        ~exists().where(getattr(JobRow, f"{table.noun}_version_id") == table.id),
    )
    return list(session.scalars(query.order_by(table.serial).limit(_BATCH)))


def _delete_version(session: Session, table: type[VersionRow], version_id: UUID) -> bool:
    """Delete a version. Fails if a new job has just started to use it."""
    if not _try_lock(session, select(table.id).filter_by(id=version_id)):
        return False
    session.execute(delete(table).filter_by(id=version_id))
    session.execute(delete(IdempotencyKeyRow).filter_by(made_id=version_id))
    return True


def _try_lock(session: Session, row: Select[UUID]) -> bool:
    """Lock a row without waiting. Returns False if it is gone or already locked."""
    return session.scalar(row.with_for_update(skip_locked=True)) is not None


def _jobs_behind_rollouts() -> Select[UUID]:
    """Select the jobs of each rollout's active policy, rollback target and previous policy.

    Sites still ask for their changes from the previous policy, even if it was rolled back.
    """
    held = (RolloutRow.policy_id, RolloutRow.rollback_policy_id, RolloutRow.replaced_policy_id)
    job = aliased(JobRow)
    return (
        select(func.coalesce(job.parent_id, job.id))
        .join(PolicyRow, PolicyRow.job_id == job.id)
        .join(RolloutRow, PolicyRow.id.in_(held))
    )


def _latest_runs() -> Select[UUID]:
    """Select each schedule's last success and last failure, which its metrics report."""
    job = aliased(JobRow)
    serials = (
        select(func.max(ScheduleRunRow.serial))
        .join(job, job.id == ScheduleRunRow.job_id)
        .where(job.state.in_((State.SUCCEEDED, State.FAILED)))
        .group_by(ScheduleRunRow.schedule_id, job.state)
    )
    run = aliased(ScheduleRunRow)
    return select(run.job_id).where(run.serial.in_(serials))
