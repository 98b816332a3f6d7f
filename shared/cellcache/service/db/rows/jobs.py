"""Jobs, and the keys that make their submission safe to repeat."""

from datetime import datetime
from enum import StrEnum
from uuid import UUID

from sqlalchemy import CheckConstraint, ForeignKey, Index, false, func, text
from sqlalchemy.orm import Mapped, mapped_column

from cellcache.service.db.models import JsonList, JsonObject, ListedRow, Row


class State(StrEnum):
    """Where a job is on its way. The last three are final."""

    QUEUED = "queued"
    """Any worker may claim it."""
    RUNNING = "running"
    """The holder of `claim_id` works on it, for as long as it renews the lease."""
    WAITING = "waiting"
    """It holds no worker, and is queued again once its children have ended. Shown as running."""
    SUCCEEDED = "succeeded"
    FAILED = "failed"
    CANCELLED = "cancelled"


OPEN_STATES = (State.QUEUED, State.RUNNING, State.WAITING)


class JobRow(ListedRow):
    __tablename__ = "jobs"
    __table_args__ = (
        CheckConstraint("(state = 'running') = (claim_id IS NOT NULL)", name="claimed"),
        Index(None, "state", "serial"),
    )

    kind: Mapped[str]
    parent_id: Mapped[UUID | None] = mapped_column(
        ForeignKey("jobs.id", ondelete="CASCADE"), index=True
    )
    network_version_id: Mapped[UUID | None] = mapped_column(
        ForeignKey("network_versions.id"), index=True
    )
    demand_version_id: Mapped[UUID | None] = mapped_column(
        ForeignKey("demand_versions.id"), index=True
    )
    settings: Mapped[JsonObject]
    """Small, as every poll returns it. The whole document lies in an archive."""
    warnings: Mapped[JsonList]
    time_limit_s: Mapped[float]
    """What the work allows itself. An attempt is ended by force `job_overtime_s` later."""

    state: Mapped[str] = mapped_column(server_default=State.QUEUED.value)
    publish_at: Mapped[datetime] = mapped_column(server_default=func.now())
    """When the dispatcher sends its id to the workers, if it is still queued by then."""
    publish_count: Mapped[int] = mapped_column(server_default=text("0"))
    attempts: Mapped[int] = mapped_column(server_default=text("0"))
    claim_id: Mapped[UUID | None]
    """New at each claim. A write that doesn't carry it is refused."""
    worker: Mapped[str | None]
    lease_expires_at: Mapped[datetime | None]
    cancel_requested: Mapped[bool] = mapped_column(server_default=false())

    progress: Mapped[JsonObject | None]
    history: Mapped[JsonList | None] = mapped_column(deferred=True)
    error: Mapped[JsonObject | None]
    started_at: Mapped[datetime | None]
    heartbeat_at: Mapped[datetime | None]
    finished_at: Mapped[datetime | None]


class IdempotencyKeyRow(Row):
    __tablename__ = "idempotency_keys"

    key: Mapped[str] = mapped_column(primary_key=True)
    fingerprint: Mapped[str]
    """A hash of the request's route and content."""
    made_id: Mapped[UUID]
    """The job, version or activation that the first request made."""
    created_at: Mapped[datetime] = mapped_column(server_default=func.now(), index=True)
