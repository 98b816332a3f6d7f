"""The decisions of the nightly loop, as pure functions. Their callers query the database."""

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import compress
from statistics import median
from typing import Any
from uuid import UUID

from cellcache.errors import InputError, count_of, quote_some
from cellcache.schemas.base import Notice
from cellcache.schemas.comparison import Moves
from cellcache.schemas.rollout import Since, SiteState
from cellcache.schemas.schedules import Decision, RequestCounts, Trigger
from cellcache.service.db.models import ManifestRow, RolloutRow, ScheduleRow, SiteReportRow

NOT_ASKED: tuple[Decision, str] = (
    "not_asked",
    "The schedule doesn't activate its results on this network.",
)

USUAL_RUN_COUNT = 7
"""How many earlier runs give the usual number of requests: a week of nights."""

_UNIT_NAMES = {"files": "files", "bytes": "bytes", "catalog": "the unit of the catalog's sizes"}
_ON_TIME = timedelta(minutes=1)
# The share of the time between two plans in which a reactive tier may have changed unseen.
_MAX_UNSEEN_SHARE = 0.25
_SEED_COUNT = 2**63
# The objectives of equal policies may differ in the last digits, as sums run in another order.
_RELATIVE_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Incumbent:
    """The policy that was active when a run began, evaluated on that run's problem."""

    activation_id: UUID
    objective: float | None
    """None with `reactive`, where the objective covers only the pinned tier."""
    placed_objective: float | None
    violation: str | None
    """The first of the run's constraints that it breaks, as the end of a sentence."""
    holds_banned_file: bool = False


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
    sampled = {} if every is None else {"placement": "sampled"}
    return solver | sampled | {"redraw": redraw, "seed": seed}


def count_run(schedule: ScheduleRow, decision: Decision, *, is_redraw: bool) -> None:
    """Advance the redraw counters. A redraw that was not activated is repeated by the next run."""
    schedule.redraw_count += is_redraw
    if is_redraw and decision in ("activated", "not_asked"):
        schedule.runs_since_redraw = 0
    else:
        schedule.runs_since_redraw += 1


def decide_activation(
    objective: float,
    incumbent: Incumbent | None,
    current_activation_id: UUID | None,
    *,
    is_placed: bool,
) -> tuple[Decision, str]:
    """Decide whether a run's result replaces the active policy, and give the reason.

    `is_placed` says whether `objective` is that of the whole files, or of the probabilities.
    """
    if current_activation_id != (incumbent and incumbent.activation_id):
        return "superseded", "The active policy was changed during the run, and stays."
    if incumbent is None:
        return "activated", "No policy was active."
    active = incumbent.placed_objective if is_placed else incumbent.objective
    if active is None:
        return "activated", "Beside reactive caches, each night's plan replaces the last."
    if incumbent.violation is not None:
        return "activated", f"The policy that was active {incumbent.violation}."
    figure = "a placed objective" if is_placed else "an objective"
    figures = f"{figure} of {objective:.7g} against {active:.7g} tonight"
    if objective < active - _RELATIVE_TOLERANCE * abs(active):
        return "kept_active", f"The result is worth less than the active policy: {figures}."
    return "activated", f"The result is no worse than the policy that was active: {figures}."


def moved_share(moves: Moves, held_size: float) -> float:
    """The share of the caches' contents that a fill changes, given their total size before it.

    Evictions count as well as fetches, so that a result that empties the caches scores 1.
    """
    return moved_share_of(moves, held_size + max(0, moves.fetch_size - moves.evict_size))


def moved_share_of(moves: Moves, size: float) -> float:
    return min(1, max(moves.fetch_size, moves.evict_size) / size) if size else 0


def check_guards(
    schedule: ScheduleRow,
    moved: float,
    requests: RequestCounts | None,
    earlier: Sequence[RequestCounts],
) -> str | None:
    """Say why the schedule's guards hold a result back, or return None if they don't.

    The total number of requests falls when a history is replaced, and the last day's when
    most of a day's log is missing. Each is compared with its median over the `earlier` runs.
    """
    reasons = []
    if (most := schedule.max_moved_share) is not None and moved > most:
        reasons.append(
            f"The result moves {moved:.1%} of the caches' contents, "
            f"and max_moved_share allows {most:.1%}."
        )
    if (least := schedule.min_request_share) is not None and requests and earlier:
        for span, count, usual in (
            ("The log", requests.total, median(each.total for each in earlier)),
            ("The log's last day", requests.last_day, median(each.last_day for each in earlier)),
        ):
            if count < least * usual:
                reasons.append(
                    f"{span} has {count_of(count, 'request')} where {usual:,.0f} are usual, "
                    f"and min_request_share asks for {least:.1%} of that."
                )
                break
    return " ".join(reasons) or None


def hold_back(why: str, incumbent: Incumbent) -> tuple[Decision, str]:
    """The decision on a result to which only a guard objects. A ban outweighs the guards."""
    if incumbent.holds_banned_file:
        return "activated", f"{why} But the policy that was active holds a banned file."
    if incumbent.violation is None:
        return "kept_active", f"{why} The active policy stays."
    return "kept_active", f"{why} The active policy stays, although it {incumbent.violation}."


def check_size_unit(stored_unit: str, unit: str) -> None:
    """Refuse to run if the demand has changed what the schedule's cache sizes count."""
    if unit != stored_unit:
        raise InputError(
            "cache_size",
            f"was stored in {_UNIT_NAMES[stored_unit]}, but with the newest demand it would be in "
            f"{_UNIT_NAMES[unit]}. If the demand was replaced by mistake, restore its earlier "
            "version, and add the log to that. Otherwise store the schedule again, with a "
            "cache_size in the new unit",
        )


def warn_of_stale_log(newest: datetime, now: datetime, limit: timedelta) -> list[Notice]:
    if now - newest <= limit:
        return []
    message = (
        f"The newest request is {(now - newest) / timedelta(days=1):,.1f} days old, from "
        f"{newest:%Y-%m-%d %H:%M %Z}. Check that logs still reach this demand."
    )
    return [Notice(code="stale_log", message=message)]


def warn_of_unknown_reactive_tiers(site_ids: Sequence[str]) -> list[Notice]:
    if not site_ids:
        return []
    message = (
        f"There is no recent report of the reactive tier of {count_of(len(site_ids), 'site')}: "
        f"{quote_some(site_ids)}. The plan takes it to be empty, and so gains less. Let the sites "
        "report `reactive_files`, and send either those reports or the logs shortly before a run."
    )
    return [Notice(code="reactive_tier_unreported", message=message)]


def warn_of_departed_reporters(
    reports: Iterable[SiteReportRow], site_ids: Container[str], stale_before: datetime
) -> list[Notice]:
    """Warn of recent reports from sites that the network no longer has."""
    departed = {
        report.site_id
        for report in reports
        if report.reported_at >= stale_before and not any(i in site_ids for i in report.mast_ids)
    }
    if not departed:
        return []
    message = (
        f"Ignored the reports of {count_of(len(departed), 'site')} that the network no longer "
        f"has: {quote_some(sorted(departed))}."
    )
    return [Notice(code="reports_of_unknown_sites", message=message)]


def without_unknown_sites(constraints: dict[str, Any], site_ids: Container[str]) -> dict[str, Any]:
    """A schedule's constraints without the rows that a run ignores, and a job would refuse."""

    def known(value: Any) -> Any:
        if isinstance(value, list):
            return [site for site in value if site in site_ids]
        if not isinstance(value, dict) or "site" not in value:
            return value
        is_kept = [site == "*" or str(site) in site_ids for site in value["site"]]
        return {key: list(compress(column, is_kept)) for key, column in value.items()}

    return {key: known(value) for key, value in constraints.items()}


def has_expired(
    report: SiteReportRow, manifest: ManifestRow | None, stale_before: datetime
) -> bool:
    """A report expires once it is old and the site's manifest has changed since.

    Until then, a site that stays silent has more likely missed its fill. But a site that fills
    and never reports again must not be planned from the same old contents for ever.
    """
    return manifest is not None and report.reported_at < min(manifest.changed_at, stale_before)


def knows_reactive_tier(
    reported_at: datetime, last_request: datetime, now: datetime, period: timedelta
) -> bool:
    """Whether a report, with the log's requests since, tells what a reactive tier holds now.

    Trusting an outdated list costs more than having none, as its refreshes turn into fetches.
    """
    return now - max(reported_at, last_request) <= _MAX_UNSEEN_SHARE * period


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
