from dataclasses import replace
from threading import Event
from uuid import uuid4

import pytest
from sqlalchemy import func, select, text

from cellcache.errors import CancelledError, InputError
from cellcache.schemas.policy import Progress
from cellcache.service.db.models import IdempotencyKeyRow
from cellcache.service.jobs import queue, records
from cellcache.service.jobs.idempotency import reserve_key
from cellcache_worker import heartbeat
from cellcache_worker.tasks import Attempt, Resources
from tests.support.waiting import wait_for


def attempt(store, work, **claim_changes):
    job_id = store.new_job()
    claim = replace(store.claim(job_id), **claim_changes)
    Attempt(Resources(store.settings, store.database, geometry=None), claim).run(work)
    return store.job(job_id)


def write_a_row(session):
    reserve_key(session, "result", "", uuid4())


def rows_written(store):
    return store(lambda session: session.scalar(select(func.count(IdempotencyKeyRow.key))))


def until_told_to_stop(job):
    wait_for(job.should_stop, "the request to stop")
    raise CancelledError


def test_progress_shows_while_the_work_runs_and_the_result_commits_with_the_status(store):
    def work(job):
        job.report(Progress(stage="solving", objective=1, upper_bound=3))
        wait_for(lambda: store.job(job.id).progress.objective == 1, "the progress")
        job.report(Progress(stage="solving", objective=2, upper_bound=2.5))
        return write_a_row

    job = attempt(store, work)
    points = store(records.read_history, job.id).points
    assert (job.status, rows_written(store)) == ("succeeded", 1)
    assert [(point.objective, point.upper_bound) for point in points] == [(1, 3), (2, 2.5)]


@pytest.mark.parametrize("moment", ["while working", "while writing"])
@pytest.mark.parametrize(
    ("event", "status"),
    [
        (lambda session, _: queue.hand_back_jobs_of(session, "worker"), "queued"),
        (records.cancel_job, "cancelled"),
    ],
)
def test_a_result_is_dropped_once_the_job_is_taken_away(store, moment, event, status):
    def work(job):
        def write(session):
            write_a_row(session)
            store(event, job.id)

        if moment == "while writing":
            return write
        store(event, job.id)
        return write_a_row

    assert (attempt(store, work).status, rows_written(store)) == (status, 0)


@pytest.mark.parametrize(
    ("error", "code", "message"),
    [
        (InputError("cache_size", "is missing"), "invalid_input", "cache_size: is missing"),
        (MemoryError(), "out_of_memory", "more memory"),
        (KeyError("subscriber-7"), "internal_error", "KeyError"),
    ],
)
def test_a_failed_job_says_why(store, error, code, message):
    def work(_):
        raise error

    job = attempt(store, work)
    assert (job.status, job.error.code) == ("failed", code)
    assert message in job.error.message
    assert "subscriber-7" not in job.error.message


def test_a_job_far_past_its_time_limit_fails(store):
    job = attempt(store, until_told_to_stop, time_limit_s=-store.settings.job_overtime_s)
    assert (job.status, job.error.code) == ("failed", "overdue")


def test_a_result_outlives_the_loss_of_its_connection(store):
    tries = []

    def write(session):
        write_a_row(session)
        tries.append(1)
        if len(tries) == 1:
            session.execute(text("SELECT pg_terminate_backend(pg_backend_pid())"))

    assert attempt(store, lambda _: write).status == "succeeded"
    assert (len(tries), rows_written(store)) == (2, 1)


def test_work_that_ignores_a_cancel_is_stopped_by_force(store, monkeypatch):
    monkeypatch.setattr(heartbeat, "STOP_GRACE_S", 0.05)
    exited = Event()
    monkeypatch.setattr("os._exit", lambda _: exited.set())

    def stubborn(job):
        store(records.cancel_job, job.id)
        wait_for(exited.is_set, "the forced exit")
        return write_a_row

    assert attempt(store, stubborn).status == "cancelled"
    assert exited.is_set()
    assert rows_written(store) == 0
