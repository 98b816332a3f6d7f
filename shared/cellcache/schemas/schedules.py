"""Schedules, their runs, and the overview of all networks."""

from datetime import datetime
from typing import Any, Literal
from uuid import UUID

from pydantic import Field

from cellcache.schemas.base import Report
from cellcache.schemas.comparison import Moves
from cellcache.schemas.jobs import JobError, JobStatus
from cellcache.schemas.problem import ProblemSettings
from cellcache.schemas.rollout import ActivePolicy, SiteCounts

Trigger = Literal["slot", "catch_up", "manual"]
Decision = Literal["activated", "kept_active", "superseded", "not_asked"]


class ScheduleDocument(ProblemSettings):
    """Solve again and again, each time from what the sites hold."""

    cron: str = Field(max_length=500, examples=["30 2 * * *"])
    """Minute, hour, day of the month, month and day of the week."""
    time_zone: str = Field(default="UTC", examples=["Europe/Berlin"])
    """The IANA zone whose clock `cron` is read on."""
    network: str = Field(min_length=1)
    """The name of a stored network. Each run takes its newest version."""
    demand: str = Field(min_length=1)
    """The name of a stored demand. Each run takes its newest version."""
    activate: bool = False
    """Activate each result, unless the active policy keeps the run's limits and is worth more."""
    redraw_every: int | None = Field(default=None, ge=1, le=100_000)
    """Draw all contents afresh on every such run. Otherwise a site keeps its draw while it can."""
    paused: bool | None = None
    """If left out, a new schedule runs, and one that is replaced stays as it was."""


class RunResult(Report):
    """What a run that succeeded found, and what it did about it."""

    decision: Decision
    """`kept_active`: the active policy was worth more. `superseded`: another was activated during
    the run. `not_asked`: the schedule doesn't activate."""
    reason: str
    """The decision, in a sentence."""
    objective: float
    """What the run's policy is worth, in Mbit/s for `rate` and otherwise as a share."""
    active_objective: float | None
    """What the policy that was active is worth on this run's demand."""
    is_redraw: bool
    reported_site_count: int
    """How many sites started from their reports. The others started from their manifests."""
    moves: Moves
    """From those contents to the new policy's."""


class ScheduleRun(Report):
    """One job of a schedule."""

    schedule: str
    job_id: UUID
    trigger: Trigger
    """`catch_up` stands for all slots that passed during downtime, or during the run before."""
    slot: datetime | None
    """When it was due. Null for a manual run."""
    status: JobStatus
    policy_id: UUID | None
    error: JobError | None
    result: RunResult | None
    created_at: datetime
    finished_at: datetime | None


class Schedule(Report):
    """A schedule, and where it stands."""

    name: str
    cron: str
    description: str
    """`cron` in words."""
    time_zone: str
    network: str
    demand: str
    activate: bool
    redraw_every: int | None
    paused: bool
    settings: dict[str, Any]
    """The problem's settings without their tables, and with defaults filled in."""
    next_runs: list[datetime]
    """The next five, with the zone's offset; none while paused. One in the past is still owed."""
    last_run: ScheduleRun | None
    created_at: datetime
    updated_at: datetime


class NetworkOverview(Report):
    """Where one stored network stands."""

    network: str
    version: int
    mast_count: int
    active: ActivePolicy | None
    sites: SiteCounts | None
    """The rollout of the active policy."""
    schedules: list[str]
    last_run: ScheduleRun | None
    """The latest run of those schedules that has ended."""
    next_run_at: datetime | None
    open_job_ids: list[UUID]
    """The oldest of its jobs that are queued or running, at most 20."""
