from datetime import UTC, datetime, timedelta
from uuid import uuid4

import pytest

from cellcache.errors import InputError
from cellcache.schemas.comparison import Moves
from cellcache.schemas.schedules import RequestCounts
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
    incumbent = rules.Incumbent(ACTIVATION, 3, 2, violation)
    decided, given_reason = rules.decide_activation(
        objective, incumbent, ACTIVATION, is_placed=True
    )
    assert decided == decision
    assert reason in given_reason


def test_a_result_never_replaces_a_policy_that_was_activated_during_the_run():
    assert rules.decide_activation(0, None, None, is_placed=True)[0] == "activated"
    for incumbent in (None, rules.Incumbent(ACTIVATION, 1, 1, "holds a banned file")):
        assert rules.decide_activation(9, incumbent, uuid4(), is_placed=True)[0] == "superseded"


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
        assert solver.get("placement") == ("sampled" if redraw_every or always else None)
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


@pytest.mark.parametrize(
    ("held", "fetch", "evict", "share"),
    [(10, 0, 0, 0), (10, 3, 3, 0.3), (10, 1, 10, 1), (6, 4, 0, 0.4), (0, 5, 0, 1), (0, 0, 0, 0)],
)
def test_the_moved_share_counts_both_filling_and_emptying(held, fetch, evict, share):
    sizes = {"fetch_size": fetch, "evict_size": evict}
    moves = Moves(**dict.fromkeys(Moves.model_fields, 1) | sizes)
    assert rules.moved_share(moves, held) == pytest.approx(share)


@pytest.mark.parametrize(
    ("moved", "total", "last_day", "reason"),
    [
        (0.3, 500, 50, None),
        (0.31, 1000, 100, "moves 31.0% of"),
        (0, 499, 100, "The log has 499 requests where 1,000 are usual"),
        (0, 1000, 49, "last day has 49 requests where 100 are usual"),
    ],
)
def test_guards_compare_with_their_limits_and_one_odd_night_is_not_usual(
    moved, total, last_day, reason
):
    earlier = [RequestCounts(total=10 * n, last_day=n) for n in (100, 9000, 1, 100, 100)]
    tonight = RequestCounts(total=total, last_day=last_day)
    guarded = ScheduleRow(max_moved_share=0.3, min_request_share=0.5)
    held_back = rules.check_guards(guarded, moved, tonight, earlier)
    assert held_back is None if reason is None else reason in held_back
    assert rules.check_guards(ScheduleRow(), moved, tonight, earlier) is None
    assert rules.check_guards(guarded, 0, tonight, []) is None
    assert rules.check_guards(guarded, 0, None, earlier) is None


def test_holding_back_says_that_the_active_policy_breaks_a_constraint():
    _, reason = rules.hold_back(
        "Too much.", rules.Incumbent(ACTIVATION, 2, 2, "lacks a pinned file")
    )
    assert reason == "Too much. The active policy stays, although it lacks a pinned file."


def test_a_changed_unit_is_refused_with_both_units_named():
    rules.check_size_unit("bytes", "bytes")
    with pytest.raises(InputError, match=r"stored in bytes, .* would be in files"):
        rules.check_size_unit("bytes", "files")


def test_a_log_is_stale_only_beyond_the_limit():
    assert rules.warn_of_stale_log(day(1), day(3), timedelta(days=2)) == []
    (warning,) = rules.warn_of_stale_log(day(1), day(4), timedelta(days=2))
    assert "3.0 days old, from 2026-03-01" in warning.message


def test_only_recent_reports_of_departed_sites_are_warned_of():
    reports = [
        SiteReportRow(site_id=ids[0], mast_ids=ids, reported_at=day(number))
        for ids, number in ((["a"], 5), (["renamed", "b"], 5), (["gone"], 5), (["long gone"], 1))
    ]
    (warning,) = rules.warn_of_departed_reporters(reports, {"a", "b"}, day(2))
    assert warning.message.endswith('1 site that the network no longer has: "gone".')
