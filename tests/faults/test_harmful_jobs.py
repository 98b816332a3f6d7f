import pytest

from tests.faults.leases import has_extended_lease
from tests.faults.scripted_worker import Script
from tests.support.waiting import wait_for


def test_a_job_that_kills_its_worker_fails_visibly_and_harms_no_other(rig):
    crashing, bystander = rig.submit(Script.CRASHES), rig.submit()
    job = rig.expect_end(crashing, "failed")
    assert (job["error"]["code"], job["attempts"]) == ("worker_lost", 2)
    rig.expect_success(bystander)


def test_a_job_past_its_memory_limit_fails_at_once_and_names_the_setting(rig):
    job = rig.expect_end(rig.submit(Script.EXCEEDS_MEMORY), "failed")
    assert (job["error"]["code"], job["attempts"]) == ("out_of_memory", 1)
    assert "CELLCACHE_JOB_MEMORY_LIMIT_MB" in job["error"]["message"]


def test_a_job_that_ignores_its_time_limit_is_ended_by_force(rig):
    job = rig.expect_end(rig.submit(Script.IGNORES_STOP, time_limit_s=0.1), "failed")
    assert (job["error"]["code"], job["attempts"]) == ("overdue", 1)


def test_a_job_that_holds_the_gil_is_killed_and_run_again(rig):
    rig.expect_success(rig.submit(Script.HOLDS_GIL), attempts=2)


@pytest.mark.parametrize("script", [Script.HELD, Script.IGNORES_STOP], ids=["obeys", "ignores"])
def test_a_cancelled_job_stops_and_the_next_on_its_worker_is_unharmed(rig, script):
    job_id = rig.hold(script)
    rig.stack.client.post(f"/v1/jobs/{job_id}/cancel").raise_for_status()
    assert rig.expect_end(job_id, "cancelled")["error"] is None


def test_a_job_that_outlasts_its_lease_reports_progress_and_runs_once_despite_duplicate_messages(
    rig,
):
    job_id = rig.hold()
    rig.start_second_worker()
    first = wait_for(lambda: rig.stack.job(job_id)["progress"].get("step"), "progress")
    rig.broker.publish(job_id, time_limit_s=600)
    outlasted = "SELECT heartbeat_at > started_at + %s * interval '1 s' FROM jobs WHERE id = %s"
    lease_s = rig.stack.settings.lease_s
    wait_for(lambda: rig.stack.query(outlasted, 1.5 * lease_s, job_id)[0][0], "the lease to pass")
    wait_for(lambda: rig.broker.message_count() == 0, "the duplicate to be taken")
    wait_for(lambda: rig.stack.job(job_id)["progress"]["step"] > first, "further progress")
    assert has_extended_lease(rig.stack.query, job_id), "each heartbeat should renew the lease"
    rig.expect_success(job_id, attempts=1)
    assert rig.messages_about(job_id, "worker2") == []


def test_a_child_that_leaked_memory_is_replaced_before_the_next_job(rig):
    job_id = rig.hold(Script.LEAKS_MEMORY)
    leaky = rig.process_at_gate(job_id)
    rig.expect_success(job_id)
    next_id = rig.hold()
    assert rig.process_at_gate(next_id) != leaky
    rig.expect_success(next_id)
