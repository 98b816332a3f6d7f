from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from sqlalchemy import func, select, update

from cellcache.service.db import database
from cellcache.service.db.models import JobRow, State
from cellcache.service.jobs import queue, records
from tests.support.waiting import wait_for


def reap(store, lease_s=0.001):
    return store(queue.reap_expired, store.settings.model_copy(update={"lease_s": lease_s}))


def test_of_many_claims_at_once_one_succeeds(store):
    job_id = store.new_job()
    with ThreadPoolExecutor(8) as threads:
        claims = list(threads.map(store.claim, [job_id] * 8))
    assert sum(claim is not None for claim in claims) == 1
    assert (store.job(job_id).status, store.job(job_id).attempts) == ("running", 1)


def test_a_reaped_attempt_can_write_nothing_more(store):
    job_id, healthy_id = store.new_job(), store.new_job()
    stale = store.claim(job_id, lease_s=-1)
    store.claim(healthy_id)
    assert reap(store) == [job_id]
    fresh = store.claim(job_id)

    with pytest.raises(queue.ClaimLostError):
        store(queue.renew_lease, stale, 60)
    with pytest.raises(queue.ClaimLostError):
        store(queue.finish_job, stale, State.FAILED)
    store(queue.finish_job, fresh, State.SUCCEEDED)
    assert (store.job(job_id).status, store.job(job_id).attempts) == ("succeeded", 2)


def test_a_job_that_keeps_losing_its_worker_fails_and_says_so(store):
    job_id = store.new_job()
    statuses = []
    for _ in range(3):
        store.claim(job_id, lease_s=-1)
        reap(store)
        statuses.append(store.job(job_id).status)
    assert statuses == ["queued", "queued", "failed"]
    assert store.job(job_id).error.code == "worker_lost"


def test_nothing_is_reaped_until_postgres_has_been_up_for_a_lease(store):
    store.claim(store.new_job(), lease_s=-1)
    assert reap(store, lease_s=10**6) == []


def test_handing_back_costs_no_attempt_and_still_fences(store):
    mine, theirs = store.new_job(), store.new_job()
    handed_back = store.claim(mine, worker="leaving")
    store.claim(theirs, worker="staying")
    store(queue.hand_back_jobs_of, "leaving")
    assert (store.job(mine).status, store.job(mine).attempts) == ("queued", 0)
    assert store.job(theirs).status == "running"
    store.claim(mine)
    with pytest.raises(queue.ClaimLostError):
        store(queue.finish_job, handed_back, State.SUCCEEDED)


def test_a_cancelled_job_whose_worker_dies_is_not_run_again(store):
    job_id = store.new_job()
    store.claim(job_id, lease_s=-1)
    store(records.cancel_job, job_id)
    assert store.job(job_id).status == "running"
    reap(store)
    assert store.job(job_id).status == "cancelled"
    assert store.claim(job_id) is None


def test_publishing_backs_off_up_to_its_limit(store):
    job_id = store.new_job()
    delay = func.extract("epoch", JobRow.publish_at - func.now())

    def publish_when_due(session):
        session.execute(update(JobRow).values(publish_at=func.now()))
        assert queue.take_for_publishing(session, store.settings) == [(job_id, 600, False)]
        assert queue.take_for_publishing(session, store.settings) == []
        return session.scalar(select(delay))

    assert [store(publish_when_due) for _ in range(5)] == [5, 10, 20, 30, 30]


def test_a_parent_waits_for_its_children_without_a_worker_and_then_runs_again(store):
    parent = store.new_job()
    claim = store.claim(parent)
    first, second = (store.new_job(parent_id=parent) for _ in range(2))
    store(queue.finish_job, claim, State.SUCCEEDED)

    store(queue.finish_job, store.claim(first), State.SUCCEEDED)
    store(queue.wake_parents)
    assert store.job(parent).status == "running"
    assert store.claim(parent) is None

    store(queue.finish_job, store.claim(second), State.FAILED)
    store(queue.wake_parents)
    store(queue.finish_job, store.claim(parent), State.SUCCEEDED)
    assert (store.job(parent).status, store.job(parent).attempts) == ("succeeded", 1)


def test_cancelling_a_parent_cancels_its_open_children(store):
    parent = store.new_job()
    queued, running, done = (store.new_job(parent_id=parent) for _ in range(3))
    claim = store.claim(running)
    store(queue.finish_job, store.claim(done), State.SUCCEEDED)
    store(records.cancel_job, parent)
    statuses = [store.job(job_id).status for job_id in (parent, queued, running, done)]
    assert statuses == ["cancelled", "cancelled", "running", "succeeded"]
    assert store(queue.renew_lease, claim, 60) is True


def test_a_worker_that_falls_silent_in_mid_heartbeat_cannot_keep_its_job_locked(store, monkeypatch):
    monkeypatch.setattr(database, "_MIN_IDLE_TIMEOUT_S", 0)
    brief = store.settings.model_copy(update={"lease_s": 0.3})
    claim = store.claim(store.new_job(), lease_s=0)

    def beat_and_stall(session):
        queue.renew_lease(session, claim, 60)
        reaped = wait_for(lambda: store(queue.reap_expired, brief), "the job to be reaped")
        assert reaped == [claim.job_id]

    with (
        closing(database.Database(brief)) as stalling,
        pytest.raises(database.OUTAGES),
        stalling.locking() as session,
    ):
        beat_and_stall(session)
