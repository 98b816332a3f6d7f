"""Jobs in numbers, for metrics."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from sqlalchemy import func, select, union_all
from sqlalchemy.orm import Session

from cellcache.service.db.rows.jobs import OPEN_STATES, JobRow, State
from cellcache.service.db.rows.tallies import JobTallyRow


@dataclass(frozen=True)
class Tally:
    """Some jobs that have ended. `JobTallyRow` explains the fields."""

    kind: str
    state: str
    duration_class: int
    job_count: int
    total_s: float


def tally_ended_jobs(session: Session) -> list[Tally]:
    """All that have ever ended. It is one statement, so a job being deleted counts just once."""
    seconds = func.date_part("epoch", JobRow.finished_at - JobRow.started_at)
    group = (JobRow.kind, JobRow.state, func.duration_class(seconds))
    stored = (
        select(*group, func.count(), func.coalesce(func.sum(seconds), 0))
        .where(JobRow.finished_at.is_not(None))
        .group_by(*group)
    )
    deleted = select(*JobTallyRow.__table__.columns)
    rows: Iterable[Sequence[Any]] = session.execute(union_all(stored, deleted))
    return [Tally(*row) for row in rows]


def count_open_jobs(session: Session) -> dict[str, int]:
    """By state."""
    counts = select(JobRow.state, func.count()).where(JobRow.state.in_(OPEN_STATES))
    return dict.fromkeys(OPEN_STATES, 0) | dict(
        session.execute(counts.group_by(JobRow.state)).all()
    )


def queue_age(session: Session) -> timedelta:
    """How long ago the oldest job that is queued was accepted."""
    age = select(func.now() - func.min(JobRow.created_at)).where(JobRow.state == State.QUEUED)
    return session.scalar(age) or timedelta()
