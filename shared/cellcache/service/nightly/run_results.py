"""Ending a scheduled job: whether its policy becomes the active one, and the record of that."""

from dataclasses import dataclass
from uuid import UUID

from sqlalchemy import select
from sqlalchemy.orm import Session

from cellcache.schemas.comparison import Moves
from cellcache.schemas.schedules import Decision, RunResult
from cellcache.service.db.rows.schedules import ScheduleRow, ScheduleRunRow
from cellcache.service.nightly.activations import Order, activate, lock_rollout
from cellcache.settings import Settings

# Equal policies may differ in the last digits, as their sums run in another order.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Incumbent:
    """The policy that was active when the run began, on the run's problem."""

    activation_id: UUID
    objective: float
    misfit: str | None
    """Which of the run's limits it breaks."""


@dataclass(frozen=True)
class Findings:
    network: str
    objective: float
    incumbent: Incumbent | None
    is_redraw: bool
    reported_site_count: int
    moves: Moves


def conclude_run(
    session: Session, settings: Settings, job_id: UUID, policy_id: UUID, found: Findings
) -> None:
    """In the transaction that ends the job, so that a run that fails activates nothing."""
    query = select(ScheduleRow, ScheduleRunRow).join(ScheduleRunRow).filter_by(job_id=job_id)
    locked = session.execute(query.with_for_update(key_share=True, of=ScheduleRow)).one_or_none()
    if locked is None:
        return
    schedule, run = locked
    decision, reason = _decide(session, schedule, found)
    if decision == "activated":
        activate(session, settings, Order(found.network, f"schedule {schedule.name}"), policy_id)
    schedule.redraw_count += found.is_redraw
    # A fresh draw that the sites don't get is tried again on the next run, with the next seed.
    if found.is_redraw and decision in ("activated", "not_asked"):
        schedule.runs_since_redraw = 0
    else:
        schedule.runs_since_redraw += 1
    run.result = RunResult(
        decision=decision,
        reason=reason,
        objective=found.objective,
        active_objective=found.incumbent and found.incumbent.objective,
        is_redraw=found.is_redraw,
        reported_site_count=found.reported_site_count,
        moves=found.moves,
    ).model_dump(mode="json")


def _decide(session: Session, schedule: ScheduleRow, found: Findings) -> tuple[Decision, str]:
    if not schedule.activate or schedule.network != found.network:
        return "not_asked", "The schedule doesn't activate its results on this network."
    rollout, incumbent = lock_rollout(session, found.network), found.incumbent
    if (rollout and rollout.activation_id) != (incumbent and incumbent.activation_id):
        return "superseded", "The active policy was changed during the run, and stays."
    if incumbent is None:
        return "activated", "No policy was active."
    if incumbent.misfit is not None:
        return "activated", f"The policy that was active {incumbent.misfit}."
    figures = f"an objective of {found.objective:.7g} against {incumbent.objective:.7g} tonight"
    if found.objective < incumbent.objective * (1 - _ROUNDING):
        return "kept_active", f"The result is worth less than the active policy: {figures}."
    return "activated", f"The result is no worse than the policy that was active: {figures}."
