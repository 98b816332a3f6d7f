from datetime import UTC, datetime, timedelta
from uuid import uuid4

import pytest

from cellcache.service.db.models import ManifestRow, RolloutRow, ScheduleRow, SiteReportRow
from cellcache.service.nightly import rules

ACTIVATION = uuid4()


def day(number):
    return datetime(2026, 3, number, tzinfo=UTC)


@pytest.mark.parametrize(
    ("objective", "violation", "decision", "reason"),
    [
        (2.1, None, "activated", "no worse"),
        (2 - 1e-12, None, "activated", "no worse"),
        (1.999, None, "kept_active", "1.999 against 2"),
        (1, "holds a banned file", "activated", "was active holds a banned file."),
    ],
)
def test_a_result_replaces_the_active_policy_unless_that_is_better_and_still_feasible(
    objective, violation, decision, reason
):
    incumbent = rules.Incumbent(ACTIVATION, 2, violation)
    decided, given_reason = rules.decide_activation(objective, incumbent, ACTIVATION)
    assert decided == decision
    assert reason in given_reason


def test_a_result_never_replaces_a_policy_that_was_activated_during_the_run():
    assert rules.decide_activation(0, None, None)[0] == "activated"
    for incumbent in (None, rules.Incumbent(ACTIVATION, 1, "holds a banned file")):
        assert rules.decide_activation(9, incumbent, uuid4())[0] == "superseded"


@pytest.mark.parametrize(
    ("redraw_every", "always", "decisions", "expected"),
    [
        (None, False, ["activated"] * 3, [(False, 7)] * 3),
        (None, True, ["activated"] * 3, [(True, 8), (True, 9), (True, 10)]),
        (2, False, ["not_asked"] * 4, [(False, 7), (True, 8), (False, 8), (True, 9)]),
        (2, False, ["activated", "kept_active", "activated"], [(False, 7), (True, 8), (True, 9)]),
    ],
)
def test_each_redraw_takes_a_new_seed_and_is_repeated_until_it_is_used(
    redraw_every, always, decisions, expected
):
    document = {"solver": {"seed": 7, "redraw": always}}
    schedule = ScheduleRow(
        document=document, redraw_every=redraw_every, redraw_count=0, runs_since_redraw=0
    )
    runs = []
    for decision in decisions:
        solver = rules.next_solver_settings(schedule)
        runs.append((solver["redraw"], solver["seed"]))
        rules.count_run(schedule, decision, is_redraw=solver["redraw"])
    assert runs == expected


def test_a_run_that_starts_a_minute_late_counts_as_catching_up():
    triggers = [rules.trigger_of(day(1), day(1) + timedelta(seconds=late)) for late in (59, 60)]
    assert triggers == ["slot", "catch_up"]


@pytest.mark.parametrize(
    ("manifest_changed", "stale_before", "has_expired"),
    [(11, 11, True), (9, 11, False), (11, 9, False), (None, 11, False)],
)
def test_a_report_expires_only_when_it_is_old_and_the_manifest_has_changed_since(
    manifest_changed, stale_before, has_expired
):
    manifest = manifest_changed and ManifestRow(changed_at=day(manifest_changed))
    report = SiteReportRow(reported_at=day(10))
    assert rules.has_expired(report, manifest, day(stale_before)) is has_expired


def test_changes_start_from_the_report_or_else_from_the_policy_before_the_target():
    active, replaced, preview = uuid4(), uuid4(), uuid4()
    rollout = RolloutRow(policy_id=active, replaced_policy_id=replaced)
    assert rules.default_since(rollout, active, has_report=True) == "reported"
    assert rules.default_since(rollout, active, has_report=False) == replaced
    assert rules.default_since(rollout, preview, has_report=False) == active
    assert rules.default_since(RolloutRow(policy_id=active), active, has_report=False) == "empty"
    assert rules.default_since(None, preview, has_report=False) == "empty"


@pytest.mark.parametrize(
    ("kept", "report", "state"),
    [
        (None, None, "unreported"),
        (None, SiteReportRow(digest="new", reported_at=day(1)), "done"),
        (None, SiteReportRow(digest="old", reported_at=day(1)), "pending"),
        (None, SiteReportRow(digest="old", reported_at=day(3)), "differs"),
        (b"files", SiteReportRow(digest="new", reported_at=day(3)), "out_of_service"),
    ],
)
def test_a_sites_state_compares_its_report_with_its_manifest(kept, report, state):
    manifest = ManifestRow(digest="new", changed_at=day(2), kept=kept)
    assert rules.site_state(manifest, report) == state
