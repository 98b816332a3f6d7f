from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from uuid import uuid4

import pytest

from cellcache.schemas.comparison import Moves
from cellcache.schemas.schedules import RequestCounts
from cellcache.service.db.paging import PageRequest
from cellcache.service.nightly import schedules
from cellcache.service.nightly.activations import get_rollout
from cellcache.service.nightly.overview import active_policy_ages, schedule_health
from cellcache.service.nightly.rules import Incumbent
from cellcache.service.nightly.run import (
    RunOutcome,
    conclude_run,
    start_due_run,
    start_due_runs,
    start_manual_run,
)
from tests.support.stored_nights import (
    NAME,
    activate,
    end_job,
    execute,
    store_inputs,
    store_policy,
    store_schedule,
)

SLOT = datetime(2026, 3, 2, 2, 30, tzinfo=UTC)
DAY = timedelta(days=1)


@pytest.fixture
def inputs(store):
    return store_inputs(store)


def due_at(store, moment, **keys):
    schedule = store_schedule(store, **keys)
    execute(
        store, "UPDATE schedules SET next_run_at = :at WHERE id = :id", at=moment, id=schedule.id
    )
    return schedule


def runs_of(store, schedule):
    return store(schedules.list_runs, schedule, PageRequest()).items[::-1]


def run_now(store):
    job_id = uuid4()
    store(start_manual_run, store.settings, NAME, job_id)
    return job_id


def conclude(store, job_id, objective, incumbent, requests=None, placed=None):
    moves = Moves(**dict.fromkeys(Moves.model_fields, 0))
    is_redraw = store.job(job_id).settings["solver"]["redraw"]
    placed = objective if placed is None else placed
    outcome = RunOutcome(NAME, objective, placed, incumbent, is_redraw, 0, moves, 0, requests)
    store(conclude_run, store.settings, job_id, store_policy(store, job_id), outcome)
    return store(schedules.read_schedule, NAME).last_run.result.decision


def incumbent_worth(store, objective):
    return Incumbent(store(get_rollout, NAME).activation_id, objective, objective, None)


def test_many_schedulers_make_one_job_for_each_slot_on_the_newest_versions(store, inputs):
    schedule = due_at(store, SLOT)
    newest = store_inputs(store)
    with ThreadPoolExecutor(6) as pool:
        for day in range(4):
            attempt = (start_due_run, schedule.id, SLOT + day * DAY)
            tries = [pool.submit(store, *attempt) for _ in range(12)]
            (job_id,) = filter(None, (each.result() for each in tries))
            end_job(store, job_id)
            assert store(*attempt) is None
    runs = runs_of(store, schedule)
    assert [(run.trigger, run.slot) for run in runs] == [("slot", SLOT + n * DAY) for n in range(4)]
    job = store.job(job_id)
    assert (job.network.id, job.demand.id) == tuple(newest.values())


@pytest.mark.parametrize(
    "first", [datetime(2026, 3, 28, 1, 30, tzinfo=UTC), datetime(2026, 10, 24, 0, 30, tzinfo=UTC)]
)
def test_the_night_when_clocks_change_has_one_job(store, inputs, first):
    schedule = due_at(store, first, time_zone="Europe/Berlin")
    for half_hours in (0, *range(44, 54)):
        now = first + timedelta(minutes=30 * half_hours)
        if job_id := store(start_due_run, schedule.id, now):
            end_job(store, job_id)
    assert [run.slot.date() for run in runs_of(store, schedule)] == [
        first.date(),
        (first + DAY).date(),
    ]


def test_after_downtime_each_schedule_catches_up_once_even_if_another_is_broken(store, inputs):
    broken, schedule = due_at(store, SLOT - DAY, name="broken"), due_at(store, SLOT - 4000 * DAY)
    execute(store, "UPDATE schedules SET cron = '?', next_run_at = 'epoch' WHERE name = 'broken'")
    for _ in range(3):
        start_due_runs(store.database)
        (run,) = runs_of(store, schedule)
        end_job(store, run.job_id)
    assert (run.trigger, runs_of(store, broken)) == ("catch_up", [])


def test_slots_wait_for_the_open_job_and_then_run_once(store, inputs):
    schedule = due_at(store, SLOT)
    open_job = run_now(store)
    for day in range(3):
        assert store(start_due_run, schedule.id, SLOT + day * DAY) is None
    end_job(store, open_job, "failed")
    end_job(store, store(start_due_run, schedule.id, SLOT + 2.5 * DAY))
    assert [run.trigger for run in runs_of(store, schedule)] == ["manual", "catch_up"]
    assert store(schedules.find_schedule, NAME).next_run_at == SLOT + 3 * DAY


def test_a_change_keeps_a_slot_that_is_owed_and_a_pause_drops_it(store, inputs):
    schedule = due_at(store, SLOT - 4000 * DAY)
    assert store_schedule(store, cache_size=3).next_run_at == SLOT - 4000 * DAY
    for paused in (True, False):
        store(schedules.pause_schedule, "test", NAME, paused=paused)
        start_due_runs(store.database)
    assert runs_of(store, schedule) == []


def test_a_run_does_not_undo_what_an_operator_activated_meanwhile(store, inputs):
    store_schedule(store)
    assert conclude(store, run_now(store), 1, None) == "activated"
    job_id, incumbent = run_now(store), incumbent_worth(store, 1)
    chosen = store_policy(store, store.new_job(**inputs))
    activate(store, chosen)
    assert conclude(store, job_id, 2, incumbent) == "superseded"
    assert store(get_rollout, NAME).policy_id == chosen


@pytest.mark.parametrize(
    ("keys", "decisions"),
    [
        ({}, ["kept_active", "activated"]),
        ({"redraw_every": 7}, ["activated", "kept_active"]),
        ({"solver": {"redraw": True}}, ["activated", "kept_active"]),
    ],
)
def test_the_placed_objective_decides_unless_the_schedule_redraws(store, inputs, keys, decisions):
    store_schedule(store, **keys)
    conclude(store, run_now(store), 2, None)

    decided = [
        conclude(store, run_now(store), objective, incumbent_worth(store, 2), placed=placed)
        for objective, placed in ((3, 1), (1, 3))
    ]

    assert decided == decisions


def test_a_redraw_that_was_not_activated_is_tried_again(store, inputs):
    store_schedule(store, redraw_every=2, solver={"seed": 10})
    activate(store, store_policy(store, store.new_job(**inputs)))
    draws = []
    for objective in (1, 0.9, 1, 1, 1):
        job_id = run_now(store)
        conclude(store, job_id, objective, incumbent_worth(store, 1))
        solver = store.job(job_id).settings["solver"]
        draws.append((solver["redraw"], solver["seed"]))
    assert draws == [(False, 10), (True, 11), (True, 12), (False, 12), (True, 13)]


def test_health_tells_of_the_last_run_that_ended_and_of_the_active_policys_age(store, inputs):
    store_schedule(store)
    conclude(store, good := run_now(store), 1, None)
    end_job(store, run_now(store), "failed")
    run_now(store)
    (health,) = store(schedule_health)
    assert health.last_ended.status == "failed"
    assert health.last_success_at == store.job(good).finished_at
    execute(store, "UPDATE policies SET created_at = now() - interval '48 hours'")
    assert store(active_policy_ages) == {NAME: pytest.approx(48 * 3600, abs=600)}


def test_held_back_nights_become_usual_only_if_a_person_activates_them(store, inputs):
    store_schedule(store, min_request_share=0.5)
    usual, few = (RequestCounts(total=count, last_day=count) for count in (100, 10))
    assert conclude(store, run_now(store), 1, None, usual) == "activated"

    def night():
        return conclude(store, run_now(store), 1, incumbent_worth(store, 1), few)

    assert [night() for _ in range(4)] == ["kept_active"] * 4
    for run in runs_of(store, store(schedules.find_schedule, NAME))[-2:]:
        activate(store, run.policy_id)
    assert night() == "activated"
