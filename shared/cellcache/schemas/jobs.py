"""A job's status, error and history."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import datetime
from typing import Any, Literal
from uuid import UUID

from pydantic import field_serializer

from cellcache.schemas.base import Notice, Report
from cellcache.schemas.policy import Progress
from cellcache.schemas.stored import VersionReference

JobStatus = Literal["queued", "running", "succeeded", "failed", "cancelled"]
FINAL_STATUSES: tuple[JobStatus, ...] = ("succeeded", "failed", "cancelled")

# The messages of all other codes may quote the input, and so a subscriber.
CODES_WITHOUT_INPUT = ("worker_lost", "overdue", "out_of_memory", "internal_error", "erased")

_is_hiding = ContextVar("hiding_input_texts", default=False)


@contextmanager
def hiding_input_texts(is_hiding: bool) -> Iterator[None]:
    """Within this context, a `JobError` whose message may quote input is serialised without it."""
    token = _is_hiding.set(is_hiding)
    try:
        yield
    finally:
        _is_hiding.reset(token)


class JobError(Report):
    """Why a job failed."""

    code: str
    """A stable name for the kind of failure, such as `invalid_input` or `worker_lost`."""
    message: str
    """If it may quote the input, only a key with the `full` scope sees it."""

    @field_serializer("message")
    def _unless_hidden(self, message: str) -> str:
        if _is_hiding.get() and self.code not in CODES_WITHOUT_INPUT:
            return "The reason may quote subscriber data, so only a full key sees it."
        return message


class Job(Report):
    """A piece of work. Once accepted, it reaches exactly one final status."""

    id: UUID
    kind: str
    """Such as `solve`."""
    status: JobStatus
    progress: Progress
    policy_id: UUID | None
    """The policy that it made, once it has succeeded."""
    error: JobError | None
    warnings: list[Notice]
    """Warnings raised on submission."""
    network: VersionReference | None
    demand: VersionReference | None
    settings: dict[str, Any]
    """The submitted document without its tables, and with defaults filled in."""
    parent_id: UUID | None
    """The job that this one is a part of."""
    attempts: int
    """How often a worker has started it, not counting attempts ended by a clean shutdown."""
    cancel_requested: bool
    created_at: datetime
    started_at: datetime | None
    heartbeat_at: datetime | None
    """The time of its worker's last heartbeat."""
    finished_at: datetime | None

    @property
    def has_ended(self) -> bool:
        return self.status in FINAL_STATUSES


class HistoryPoint(Report):
    """A solve's objective and bound at one moment."""

    elapsed_s: float
    """Seconds since the attempt began."""
    objective: float
    """In Mbit/s for the metric `rate`, and otherwise a share of requests."""
    upper_bound: float | None
    """The lowest proven so far, in the same unit."""


class JobHistory(Report):
    """The objective and bound over the latest attempt, downsampled for a chart."""

    points: list[HistoryPoint]
