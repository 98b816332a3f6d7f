"""Pruning old jobs, policies and versions, and never what a rollout rests on."""

from datetime import datetime
from uuid import UUID

from sqlalchemy import Select, delete, exists, func, select, union
from sqlalchemy.orm import Session, aliased

from cellcache.service.db.rows.inputs import VersionRow
from cellcache.service.db.rows.jobs import IdempotencyKeyRow, JobRow, State
from cellcache.service.db.rows.policies import PolicyRow
from cellcache.service.db.rows.rollout import RolloutRow
from cellcache.service.db.rows.schedules import ScheduleRunRow

_BATCH = 200


def expired_jobs(session: Session, before: datetime) -> list[UUID]:
    """The oldest that had ended by then. A job and its parts go, or stay, together."""
    kept = union(_jobs_behind_rollouts(), _latest_runs())
    query = select(JobRow.id).where(
        JobRow.parent_id.is_(None), JobRow.finished_at < before, JobRow.id.not_in(kept)
    )
    return list(session.scalars(query.order_by(JobRow.serial).limit(_BATCH)))


def delete_job(session: Session, job_id: UUID) -> bool:
    """With its parts and policies. A foreign key refuses if one has just been activated."""
    if not _take(session, select(JobRow.id).filter_by(id=job_id)):
        return False
    family = select(JobRow.id).where((JobRow.id == job_id) | (JobRow.parent_id == job_id))
    session.execute(delete(PolicyRow).where(PolicyRow.job_id.in_(family)))
    session.execute(delete(JobRow).filter_by(id=job_id))
    session.execute(delete(IdempotencyKeyRow).filter_by(made_id=job_id))
    return True


def expired_versions(
    session: Session, table: type[VersionRow], before: datetime
) -> list[VersionRow]:
    """The oldest that no job was made from, and that a newer one had replaced by then."""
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


def delete_version(session: Session, table: type[VersionRow], version_id: UUID) -> bool:
    """A foreign key refuses if a job has just named it."""
    if not _take(session, select(table.id).filter_by(id=version_id)):
        return False
    session.execute(delete(table).filter_by(id=version_id))
    session.execute(delete(IdempotencyKeyRow).filter_by(made_id=version_id))
    return True


def _take(session: Session, row: Select[UUID]) -> bool:
    """False if it is gone or in use. Pruning never waits."""
    return session.scalar(row.with_for_update(skip_locked=True)) is not None


def _jobs_behind_rollouts() -> Select[UUID]:
    """Also the policy that was just rolled back, since sites ask for their changes from it."""
    held = (RolloutRow.policy_id, RolloutRow.rollback_policy_id, RolloutRow.replaced_policy_id)
    job = aliased(JobRow)
    return (
        select(func.coalesce(job.parent_id, job.id))
        .join(PolicyRow, PolicyRow.job_id == job.id)
        .join(RolloutRow, PolicyRow.id.in_(held))
    )


def _latest_runs() -> Select[UUID]:
    """Each schedule's last success and last failure, which its metrics come from."""
    job = aliased(JobRow)
    serials = (
        select(func.max(ScheduleRunRow.serial))
        .join(job, job.id == ScheduleRunRow.job_id)
        .where(job.state.in_((State.SUCCEEDED, State.FAILED)))
        .group_by(ScheduleRunRow.schedule_id, job.state)
    )
    run = aliased(ScheduleRunRow)
    return select(run.job_id).where(run.serial.in_(serials))
