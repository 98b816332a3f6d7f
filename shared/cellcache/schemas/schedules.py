"""Schedules, their runs, and the overview of all networks."""

from datetime import datetime
from typing import Any, Literal, Self
from uuid import UUID

from pydantic import Field, model_validator

from cellcache.schemas.base import Notice, Open, Report
from cellcache.schemas.comparison import Moves
from cellcache.schemas.jobs import JobError, JobStatus
from cellcache.schemas.problem import ProblemSettings, redraw_conflict
from cellcache.schemas.rollout import ActivePolicy, SiteCounts

Trigger = Literal["slot", "catch_up", "manual"]
Decision = Literal["activated", "kept_active", "superseded", "not_asked"]


class ScheduleDocument(ProblemSettings):
    """A recurring solve. Each run starts from what the sites hold."""

    cron: str = Field(max_length=500, examples=["30 2 * * *"])
    """Minute, hour, day of the month, month and day of the week."""
    time_zone: str = Field(default="UTC", examples=["Europe/Berlin"])
    """The IANA time zone in which `cron` is interpreted."""
    network: str = Field(min_length=1)
    """The name of a stored network. Each run takes its newest version."""
    demand: str = Field(min_length=1)
    """The name of a stored demand. Each run takes its newest version."""
    activate: bool = False
    """Activate each result, unless the active policy meets the run's constraints and is better.
    With `reactive`, only the guards can keep the active policy."""
    redraw_every: int | None = Field(default=None, ge=1, le=100_000)
    """Resample all contents on every nth run. This implies the placement `sampled`."""
    max_moved_share: float | None = Field(default=None, ge=0, le=1, examples=[0.3])
    """Hold back a result that fetches or evicts more than this share of the caches' contents."""
    min_request_share: float | None = Field(default=None, ge=0, le=1, examples=[0.5])
    """Hold back a result whose log has less than this share of the usual number of requests."""
    paused: bool | None = None
    """If left out, a new schedule is not paused, and a replaced one keeps its state."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.redraw_every is not None and self.solver.placement == "optimized":
            raise ValueError(redraw_conflict("redraw_every"))
        return self


class RequestCounts(Report):
    """How many requests a run's forecast was learned from."""

    total: int
    last_day: int
    """Those in the 24 hours that end with the newest request."""


class RunResult(Report):
    """The outcome of a successful run, and whether its policy was activated."""

    decision: Open[Decision]
    """`kept_active`: the active policy was better, or a guard held the result back. `superseded`:
    another was activated during the run. `not_asked`: the schedule doesn't activate."""
    reason: str
    """The decision, in a sentence."""
    held_back: str | None = None
    """Why a guard held the result back. The run's policy can still be activated by its id."""
    placed_objective: float | None = None
    """The objective of the run's whole files. The decision compares it, unless the schedule
    redraws. Null for a run made by an earlier version."""
    active_placed_objective: float | None = None
    """The same, on this run's demand, for the policy that was active. Null with `reactive`."""
    objective: float
    """The objective of the run's probabilities, in Mbit/s for `rate` and otherwise as a share."""
    active_objective: float | None
    """The same, on this run's demand, for the policy that was active. Null with `reactive`."""
    is_redraw: bool
    reported_site_count: int
    """How many sites started from their reports. The others started from their manifests."""
    moves: Moves
    """From those contents to the new policy's. The fetches include the prefill's."""
    moved_share: float | None = None
    """The size fetched or evicted, whichever is larger, as a share of the caches' contents, or with
    `reactive` of their capacity."""
    requests: RequestCounts | None = None
    """Null unless the demand was learned from a log."""


class ScheduleRun(Report):
    """One job of a schedule."""

    schedule: str
    job_id: UUID
    trigger: Trigger
    """One `catch_up` run replaces all slots missed during downtime or during the previous run."""
    slot: datetime | None
    """When it was due. Null for a manual run."""
    status: JobStatus
    policy_id: UUID | None
    error: JobError | None
    result: RunResult | None
    warnings: list[Notice] = Field(default_factory=list)
    """Such as `stale_log`. They are known once the run has succeeded."""
    created_at: datetime
    finished_at: datetime | None


class Schedule(Report):
    """A schedule, with its last and next runs."""

    name: str
    cron: str
    description: str
    """`cron` in words."""
    time_zone: str
    network: str
    demand: str
    activate: bool
    redraw_every: int | None
    max_moved_share: float | None = None
    """The guard on the share of the caches' contents that a run may move."""
    min_request_share: float | None = None
    """The guard on a run's requests, as a share of the usual number."""
    size_unit: str | None = None
    """What `cache_size` counts: `files`, `bytes`, or the `catalog`'s own unit. A run fails if
    its demand implies another."""
    paused: bool
    settings: dict[str, Any]
    """The problem's settings without their tables, and with defaults filled in."""
    next_runs: list[datetime]
    """The next five, with the zone's offset; none while paused. A time in the past is overdue."""
    last_run: ScheduleRun | None
    created_at: datetime
    updated_at: datetime


class NetworkOverview(Report):
    """The state of one stored network."""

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
