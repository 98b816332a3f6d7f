"""Schedules, and the jobs that they have started."""

from datetime import datetime
from uuid import UUID

from sqlalchemy import ForeignKey, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from cellcache.service.db.models import JsonObject, ListedRow


class ScheduleRow(ListedRow):
    """Whoever starts a run holds this row's lock, so runs neither overlap nor double."""

    __tablename__ = "schedules"

    name: Mapped[str] = mapped_column(unique=True)
    cron: Mapped[str]
    time_zone: Mapped[str]
    network: Mapped[str] = mapped_column(ForeignKey("networks.name"))
    demand: Mapped[str] = mapped_column(ForeignKey("demands.name"))
    activate: Mapped[bool]
    redraw_every: Mapped[int | None]
    settings: Mapped[JsonObject]
    """In outline, as jobs show them."""
    document: Mapped[JsonObject] = mapped_column(deferred=True)
    """The problem's settings, with their tables written out."""
    updated_at: Mapped[datetime]

    next_run_at: Mapped[datetime | None]
    """The earliest slot that has no job yet. Null while paused."""
    redraw_count: Mapped[int] = mapped_column(default=0)
    runs_since_redraw: Mapped[int] = mapped_column(default=0)


class ScheduleRunRow(ListedRow):
    __tablename__ = "schedule_runs"
    __table_args__ = (UniqueConstraint("schedule_id", "slot"),)

    schedule_id: Mapped[UUID] = mapped_column(ForeignKey("schedules.id", ondelete="CASCADE"))
    job_id: Mapped[UUID] = mapped_column(ForeignKey("jobs.id", ondelete="CASCADE"), unique=True)
    trigger: Mapped[str]
    slot: Mapped[datetime | None]
    result: Mapped[JsonObject | None]
