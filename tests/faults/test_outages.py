import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from cellcache.service.jobs.broker import JOB_QUEUE
from tests.faults.rig import small_problem
from tests.support.serving import wait_until_gone
from tests.support.waiting import wait_for


def test_a_killed_dispatchers_successor_recovers_what_it_missed(rig):
    job_id = rig.hold()
    rig.stack.kill("dispatcher")
    rig.process_at_gate(job_id).kill()
    rig.expect_success(rig.submit())
    assert rig.stack.job(job_id)["status"] == "running"
    rig.stack.start("dispatcher")
    rig.expect_success(job_id, attempts=2)


def test_a_job_survives_the_apis_death_between_commit_and_publish(rig):
    once = {"headers": {"Idempotency-Key": "before the crash"}}
    rig.stack.kill("dispatcher")
    rig.stack.pause("valkey")
    job_id = rig.stack.submit(small_problem(), **once)
    rig.stack.kill("api")
    # This discards any message that the API had written to the paused server's socket.
    rig.stack.kill("valkey")
    rig.stack.start("valkey", "api")
    assert rig.stack.job(job_id)["status"] == "queued"
    rig.stack.start("dispatcher")
    rig.expect_success(job_id)
    assert rig.stack.submit(small_problem(), **once) == job_id


def test_redis_restarts_under_a_busy_worker(rig):
    busy, waiting = rig.hold(), rig.submit()
    worker = rig.stack.parts["worker"].pid
    rig.stack.kill("valkey")
    rig.stack.start("valkey")
    rig.expect_success(busy)
    rig.expect_success(waiting)
    assert rig.stack.parts["worker"].pid == worker


def test_redis_is_flushed_with_jobs_queued(rig):
    busy, waiting = rig.hold(), [rig.submit(), rig.submit()]
    wait_for(lambda: rig.broker.message_count() >= 2, "both messages")
    rig.redis.flushall()
    for job_id in (busy, *waiting):
        rig.expect_success(job_id)
    wait_for(lambda: rig.stack.answers("/readyz"), "the worker to announce itself again")


def test_a_job_is_accepted_while_redis_is_down(rig):
    rig.stack.kill("valkey")
    job_id = rig.submit()
    readiness = rig.stack.client.get("/readyz")
    assert readiness.status_code == 503
    assert "Redis" in readiness.json()["detail"]
    rig.stack.start("valkey")
    rig.expect_success(job_id)


@pytest.mark.parametrize(
    "damage",
    [lambda entry: entry[:-9], lambda entry: entry[:-9] + bytes([entry[-9] ^ 1]) + entry[-8:]],
    ids=["cut short", "one bit"],
)
def test_a_damaged_cache_entry_is_computed_again(rig, damage):
    def objective():
        policy_id = rig.expect_success(rig.submit())["policy_id"]
        return rig.stack.client.get(f"/v1/policies/{policy_id}").json()["objective"]

    before = objective()
    (name,) = rig.redis.keys("cellcache:tables:*")
    damaged = damage(rig.redis.get(name))
    rig.redis.set(name, damaged)
    assert objective() == before
    assert rig.redis.get(name) != damaged


def test_a_worker_that_celery_gives_up_on_exits_for_its_supervisor_to_restart(rig):
    worker = rig.stack.parts["worker"]
    rig.redis.lpush(JOB_QUEUE, "not a message")
    assert wait_for(lambda: worker.exit_status, "the worker to exit") == 1


def test_a_job_keeps_its_work_through_an_outage_of_postgres_longer_than_its_lease(rig):
    # After a restart of Postgres, the dispatcher allows workers one lease to reconnect. This
    # dispatcher's is long enough for any machine, while the job's own lease really expires.
    job_id = rig.hold()
    rig.stack.stop("dispatcher")
    rig.stop_extending_leases(job_id)
    rig.stack.kill("postgres")
    rig.stack.start("dispatcher_with_long_lease")
    wait_for(lambda: "Postgres" in rig.stack.log_text("dispatcher_with_long_lease"), "its start")
    client = rig.stack.client
    for answer in (client.get(f"/v1/jobs/{job_id}"), client.post("/v1/jobs", json=small_problem())):
        assert answer.status_code == 503
        assert int(answer.headers["Retry-After"]) > 0
    assert client.get("/readyz").status_code == 503
    assert client.get("/healthz").status_code == 200

    rig.open_gate(job_id)
    time.sleep(rig.stack.settings.lease_s)
    rig.stack.start("postgres")
    rig.expect_success(job_id)
    assert rig.messages_about(job_id).count("Claimed the job") == 1


def test_a_worker_told_to_stop_ends_even_while_both_servers_are_down(rig):
    job_id = rig.hold()
    processes = rig.stack.processes("worker")
    rig.stack.kill("postgres")
    rig.stack.kill("valkey")
    rig.stack.parts["worker"].ask_to_stop()
    wait_until_gone(processes)
    rig.stack.start("postgres", "valkey", "worker")
    rig.expect_success(job_id, attempts=2)


def test_one_idempotency_key_sent_many_times_at_once_makes_one_job(rig):
    once = {"headers": {"Idempotency-Key": "tonight"}}
    count_solves = "SELECT count(*) FROM jobs WHERE kind = 'solve'"
    (before,) = rig.stack.query(count_solves)[0]
    with ThreadPoolExecutor(16) as pool:
        (job_id,) = set(pool.map(lambda _: rig.stack.submit(small_problem(), **once), range(16)))
    other = rig.stack.client.post("/v1/jobs", json=small_problem(gap=0.5), **once)
    assert other.status_code in (409, 422)
    assert "Idempotency-Key" in other.text
    assert rig.stack.query(count_solves) == [(before + 1,)]
    rig.expect_success(job_id)
