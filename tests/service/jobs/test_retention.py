from uuid import uuid4

import pytest
from sqlalchemy.exc import IntegrityError

from cellcache.service.db.paging import PageRequest
from cellcache.service.errors import ConflictError
from cellcache.service.jobs import retention
from cellcache.service.nightly.activations import get_rollout, list_activations
from cellcache.service.nightly.run import start_manual_run
from cellcache_worker import dispatcher
from cellcache_worker.dispatcher import INTERVALS_S, Dispatcher
from tests.support.stored_nights import (
    NAME,
    activate,
    end_job,
    execute,
    roll_back,
    store_inputs,
    store_policy,
    store_schedule,
)


@pytest.fixture(autouse=True)
def prune_to_the_end(monkeypatch):
    monkeypatch.setattr(dispatcher, "_PRUNING_TIME_LIMIT_S", float("inf"))


def pass_days(store, days):
    shift = f"- interval '{days} days'"
    execute(store, f"UPDATE jobs SET finished_at = finished_at {shift}")
    for table in ("network_versions", "demand_versions"):
        execute(store, f"UPDATE {table} SET created_at = created_at {shift}")


def prune_past(store, days):
    assert Dispatcher.prune_old in INTERVALS_S
    settings = store.settings.model_copy(update={"retention_days": days})
    Dispatcher(settings, store.database, broker=None).prune_old()


def left(store, table, column="id"):
    return execute(store, f"SELECT {column} FROM {table} ORDER BY serial")


def test_the_active_policy_its_rollback_target_and_their_inputs_outlast_retention(store):
    policies = [store_policy(store, store.new_job(**store_inputs(store))) for _ in range(5)]
    for policy_id in policies[:3]:
        activate(store, policy_id)
    pass_days(store, 10)
    for days in (None, 11):
        prune_past(store, days)
        assert left(store, "policies") == policies

    prune_past(store, 9)
    assert left(store, "policies") == policies[1:3]
    assert len(left(store, "jobs")) == 2
    for table in ("network_versions", "demand_versions"):
        assert left(store, table, "version") == [2, 3, 5]
    assert execute(store, "SELECT count(*) FROM archives") == [3]
    assert len(store(list_activations, NAME, PageRequest()).items) == 3

    roll_back(store)
    prune_past(store, 9)
    assert store(get_rollout, NAME).policy_id == policies[1]
    assert left(store, "policies") == policies[1:3], "the sites still hold the one rolled back"
    with pytest.raises(ConflictError, match="no earlier policy"):
        roll_back(store)


def test_open_jobs_keep_their_inputs_and_a_job_goes_with_its_children(store):
    inline = store_inputs(store, None)
    open_job = store.new_job(**inline)
    inputs = store_inputs(store)
    parents = [store.new_job(**store_inputs(store, None)) for _ in range(2)]
    parts = [store.new_job(parent_id=parent, **inputs) for parent in parents]
    policies = [store_policy(store, part) for part in parts]
    for parent in parents:
        end_job(store, parent)
    activate(store, policies[1])
    pass_days(store, 10)
    prune_past(store, 1)
    assert left(store, "jobs") == [open_job, parents[1], parts[1]]
    assert left(store, "demand_versions", "name") == [None, NAME, None]


def test_a_schedule_keeps_its_last_success_and_its_last_failure(store):
    store_inputs(store)
    store_schedule(store)
    jobs = [uuid4() for _ in range(4)]
    for job_id, state in zip(jobs, ("succeeded", "succeeded", "failed", "failed"), strict=True):
        store(start_manual_run, store.settings, NAME, job_id)
        end_job(store, job_id, state)
    pass_days(store, 10)
    prune_past(store, 1)
    assert left(store, "schedule_runs", "job_id") == jobs[1::2]


def test_a_policy_activated_after_it_was_chosen_for_pruning_stays(store):
    job_id = store.new_job(**store_inputs(store))
    activate(store, policy_id := store_policy(store, job_id))
    with pytest.raises(IntegrityError):
        store(retention.delete_job, job_id)
    assert left(store, "policies") == [policy_id]
