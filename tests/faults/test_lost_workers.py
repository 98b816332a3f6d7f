from tests.faults.scripted_worker import Script
from tests.support.serving import is_alive, wait_until_gone
from tests.support.waiting import wait_for


def test_a_job_outlives_its_workers_child(rig):
    job_id = rig.hold()
    rig.process_at_gate(job_id).kill()
    rig.expect_success(job_id, attempts=2)


def test_a_job_outlives_its_whole_worker_whose_children_end_with_it(rig):
    job_id = rig.hold()
    parent, *children = rig.stack.processes("worker")
    parent.kill()
    wait_until_gone(children)
    rig.stack.start("worker")
    rig.expect_success(job_id, attempts=2)


def test_a_worker_paused_past_its_lease_cannot_write_its_result(rig):
    job_id = rig.hold(Script.IGNORES_STOP)
    first = rig.process_at_gate(job_id)
    rig.start_second_worker()
    rig.stack.pause("worker")
    rig.wait_for(lambda: rig.stack.job(job_id)["attempts"] == 2, "the second attempt")

    rig.open_gate(job_id, attempt=1)
    rig.stack.resume("worker")
    # If the pause was long, as on a slow machine, the process's watchdog kills it instead.
    wait_for(
        lambda: (
            any("another attempt" in text for text in rig.messages_about(job_id))
            or not is_alive(first)
        ),
        "the first attempt to try to write its result",
    )
    assert rig.policy_count(job_id) == 0
    assert rig.stack.job(job_id)["status"] == "running"
    rig.expect_success(job_id, attempts=2)


def test_a_worker_paused_halfway_through_writing_does_not_block_the_next(rig):
    job_id = rig.hold(Script.HELD_IN_COMMIT)
    rig.start_second_worker()
    rig.stack.pause("worker")
    job = rig.expect_success(job_id, attempts=2)
    rig.stack.resume("worker")
    rig.stack.stop("worker2")
    rig.expect_success(rig.submit())
    assert rig.stack.job(job_id) == job


def test_sigterm_hands_a_job_back_without_counting_the_attempt(rig):
    job_id = rig.hold(Script.IGNORES_STOP)
    worker = rig.stack.parts["worker"]
    processes = rig.stack.processes("worker")
    worker.ask_to_stop()
    wait_until_gone(processes)
    assert worker.exit_status == 0
    assert rig.stack.job(job_id).items() >= {"status": "queued", "attempts": 0}.items()
    rig.stack.start("worker")
    rig.expect_success(job_id, attempts=1)


def test_sigterm_to_every_process_as_systemd_sends_it_also_hands_the_job_back(rig):
    job_id = rig.hold()
    processes = rig.stack.processes("worker")
    for process in processes:
        process.terminate()
    wait_until_gone(processes)
    assert rig.stack.job(job_id).items() >= {"status": "queued", "attempts": 0}.items()
