"""The decisions of the nightly loop, as pure functions. Their callers query the database."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any
from uuid import UUID

from cellcache.schemas.rollout import Since, SiteState
from cellcache.schemas.schedules import Decision, Trigger
from cellcache.service.db.models import ManifestRow, RolloutRow, ScheduleRow, SiteReportRow

NOT_ASKED: tuple[Decision, str] = (
    "not_asked",
    "The schedule doesn't activate its results on this network.",
)

_ON_TIME = timedelta(minutes=1)
_SEED_COUNT = 2**63
# The objectives of equal policies may differ in the last digits, as sums run in another order.
_RELATIVE_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Incumbent:
    """The policy that was active when a run began, evaluated on that run's problem."""

    activation_id: UUID
    objective: float
    violation: str | None
    """The first of the run's constraints that it breaks, as the end of a sentence."""


def trigger_of(slot: datetime, now: datetime) -> Trigger:
    return "slot" if now - slot < _ON_TIME else "catch_up"


def next_solver_settings(schedule: ScheduleRow) -> dict[str, Any]:
    """Decide whether the next run redraws the placement, and with which seed.

    Each redraw takes a new seed. The runs after it keep that seed, so that few files move.
    """
    solver: dict[str, Any] = schedule.document["solver"]
    every = 1 if solver["redraw"] else schedule.redraw_every
    redraw = every is not None and schedule.runs_since_redraw + 1 >= every
    seed = (solver["seed"] + schedule.redraw_count + redraw) % _SEED_COUNT
    return solver | {"redraw": redraw, "seed": seed}


def count_run(schedule: ScheduleRow, decision: Decision, *, is_redraw: bool) -> None:
    """Advance the redraw counters. A redraw that was not activated is repeated by the next run."""
    schedule.redraw_count += is_redraw
    if is_redraw and decision in ("activated", "not_asked"):
        schedule.runs_since_redraw = 0
    else:
        schedule.runs_since_redraw += 1


def decide_activation(
    objective: float, incumbent: Incumbent | None, current_activation_id: UUID | None
) -> tuple[Decision, str]:
    """Decide whether a run's result replaces the active policy, and give the reason."""
    if current_activation_id != (incumbent and incumbent.activation_id):
        return "superseded", "The active policy was changed during the run, and stays."
    if incumbent is None:
        return "activated", "No policy was active."
    if incumbent.violation is not None:
        return "activated", f"The policy that was active {incumbent.violation}."
    figures = f"an objective of {objective:.7g} against {incumbent.objective:.7g} tonight"
    if objective < incumbent.objective * (1 - _RELATIVE_TOLERANCE):
        return "kept_active", f"The result is worth less than the active policy: {figures}."
    return "activated", f"The result is no worse than the policy that was active: {figures}."


def has_expired(
    report: SiteReportRow, manifest: ManifestRow | None, stale_before: datetime
) -> bool:
    """A report expires once it is old and the site's manifest has changed since.

    Until then, a site that stays silent has more likely missed its fill. But a site that fills
    and never reports again must not be planned from the same old contents for ever.
    """
    return manifest is not None and report.reported_at < min(manifest.changed_at, stale_before)


def default_since(rollout: RolloutRow | None, target_id: UUID, *, has_report: bool) -> Since:
    """Choose what a site is assumed to hold when it asks for its changes towards `target_id`."""
    if has_report:
        return "reported"
    if rollout is None:
        return "empty"
    is_active = rollout.policy_id == target_id
    return (rollout.replaced_policy_id if is_active else rollout.policy_id) or "empty"


def site_state(manifest: ManifestRow | None, report: SiteReportRow | None) -> SiteState:
    """Compare a site's latest report with its manifest."""
    if manifest is None:
        return "pending"
    if manifest.kept is not None:
        return "out_of_service"
    if report is None:
        return "unreported"
    if report.digest == manifest.digest:
        return "done"
    return "pending" if report.reported_at < manifest.changed_at else "differs"
