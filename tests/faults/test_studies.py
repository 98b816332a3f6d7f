from tests.faults.rig import small_problem
from tests.faults.scripted_worker import Script
from tests.support.nights import ok


def submit_study(rig, cache_sizes):
    """Each of its points waits at its own gate."""
    study = small_problem(Script.HELD) | {"cache_sizes": cache_sizes}
    return ok(rig.stack.client.post("/v1/studies", json=study))["id"]


def rows_of(rig, study_id):
    return ok(rig.stack.client.get(f"/v1/studies/{study_id}"))["rows"]


def wait_for_rows(rig, study_id, *statuses):
    def arrived():
        rows = rows_of(rig, study_id)
        return tuple(row["status"] for row in rows) == statuses and rows

    return rig.wait_for(arrived, f"the points to be {statuses}")


def test_a_study_outlives_a_killed_worker_and_spreads_over_two(rig):
    blocker = rig.hold()
    study_id = submit_study(rig, [4, 5, 6])
    assert {(row["status"], row["job_id"]) for row in rows_of(rig, study_id)} == {("queued", None)}
    rig.expect_success(blocker)

    first, _, _ = wait_for_rows(rig, study_id, "running", "queued", "queued")
    rig.open_gate(first["job_id"])
    before = wait_for_rows(rig, study_id, "succeeded", "running", "queued")
    rig.stack.kill("worker")
    rig.stack.start("worker", "worker2")
    rig.process_at_gate(before[1]["job_id"], attempt=2)
    for row in wait_for_rows(rig, study_id, "succeeded", "running", "running"):
        rig.open_gate(row["job_id"])

    rig.wait_for_job(study_id, "succeeded")
    after = rows_of(rig, study_id)
    assert after[0] == before[0]
    assert [rig.stack.job(row["job_id"])["attempts"] for row in after] == [1, 2, 1]
    assert [rig.policy_count(row["job_id"]) for row in after] == [1, 1, 1]
    assert rig.policy_count(study_id) == 0
    assert all(row["objective"] > 0 for row in after)
