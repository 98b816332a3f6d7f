"""A stack with scripted workers, and the checks that every fault test ends with."""

import json
import sys

import psutil
from redis import Redis

from cellcache.service.jobs.broker import Broker
from tests.faults.leases import EXTEND_ALL_LEASES, has_extended_lease, let_lost_leases_expire
from tests.faults.scripted_worker import MEMORY_LIMIT_MB, Script
from tests.support.data import CASES
from tests.support.serving import CELLCACHE
from tests.support.stack import FINAL_STATUSES
from tests.support.waiting import WAIT_LIMIT_S, wait_for

SETTINGS = {
    "lease_s": 2,
    "max_attempts": 2,
    "job_overtime_s": 2,
    "republish_max_s": 1,
    "job_memory_limit_mb": MEMORY_LIMIT_MB,
}
USUAL_PARTS = ("postgres", "valkey", "api", "dispatcher", "worker")


def small_problem(script=Script.PLAIN, **solver):
    """Solved in milliseconds. Its seven hexagons make the geometry go through Redis."""
    return {
        "network": {"layout": "hexagonal", "cell_radius_m": 40},
        "demand": json.loads((CASES / "paper.json").read_text())["demand"],
        "cache_size": 5,
        "solver": {"method": "local_popularity", "seed": script, **solver},
    }


class Rig:
    """Runs jobs that wait at a gate until the test opens it, so a fault always meets them running.

    Wait with its own `wait_for`, which lets the lease of a dead or paused worker expire.
    """

    def __init__(self, stack, gates):
        self.stack = stack
        self.redis = Redis.from_url(stack.settings.redis_url)
        self.broker = Broker(stack.settings)
        self._gates = gates
        for name in ("worker", "worker2"):
            stack.add(name, [sys.executable, "-m", "tests.faults.scripted_worker", gates])
        long_lease = stack.variables | {"CELLCACHE_LEASE_S": str(WAIT_LIMIT_S)}
        stack.add("dispatcher_with_long_lease", [*CELLCACHE, "dispatcher"], long_lease)
        stack.query(EXTEND_ALL_LEASES)

    def reset(self):
        """Undo what the last test did."""
        self.stack.stop("worker2")
        self.stack.stop("dispatcher_with_long_lease")
        for name in USUAL_PARTS:
            if self.stack.parts[name].is_running():
                self.stack.resume(name)
            else:
                self.stack.start(name)
        self.stack.query("ALTER TABLE jobs ENABLE TRIGGER extend_lease")
        for (job_id,) in self.stack.query("SELECT id FROM jobs WHERE finished_at IS NULL"):
            self.stack.client.post(f"/v1/jobs/{job_id}/cancel")

    def wait_for(self, condition, what):
        def check():
            let_lost_leases_expire(self.stack.query)
            return condition()

        return wait_for(check, what)

    def wait_for_job(self, job_id, status):
        self.wait_for(lambda: self.stack.job(job_id)["status"] in FINAL_STATUSES, "the job to end")
        return self.stack.wait_for_job(job_id, status)

    def stop_extending_leases(self, job_id):
        """Return once the running job has the short lease that its worker asks for."""
        self.stack.query("ALTER TABLE jobs DISABLE TRIGGER extend_lease")
        wait_for(lambda: not has_extended_lease(self.stack.query, job_id), "a heartbeat")

    def start_second_worker(self):
        before = set(self.redis.keys("cellcache:worker:*"))
        self.stack.start("worker2")
        wait_for(lambda: set(self.redis.keys("cellcache:worker:*")) - before, "the second worker")

    def submit(self, script=Script.PLAIN, **solver):
        return self.stack.submit(small_problem(script, **solver))

    def hold(self, script=Script.HELD, **solver):
        """The id of a new job that is waiting at its gate."""
        job_id = self.submit(script, **solver)
        self.process_at_gate(job_id)
        return job_id

    def process_at_gate(self, job_id, attempt=1):
        pid_file = self._gates / f"{job_id}-{attempt}-reached"

        def written_pid():
            assert self.stack.job(job_id)["error"] is None
            return pid_file.exists() and pid_file.read_text()

        return psutil.Process(int(self.wait_for(written_pid, f"attempt {attempt}'s gate")))

    def open_gate(self, job_id, attempt=None):
        (self._gates / (f"{job_id}-{attempt}" if attempt else job_id)).touch()

    def messages_about(self, job_id, part="worker"):
        lines = self.stack.log_lines(part)
        return [line["message"] for line in lines if line.get("job_id") == job_id]

    def expect_success(self, job_id, attempts=1):
        """Open the gate, and check that the job succeeds with exactly one complete policy."""
        self.open_gate(job_id)
        job = self.wait_for_job(job_id, "succeeded")
        assert job["attempts"] == attempts
        assert self.policy_count(job_id) == 1
        placement = self.stack.client.get(f"/v1/policies/{job['policy_id']}/placement").json()
        assert len(placement["file"]) == 7 * 5
        return job

    def expect_end(self, job_id, status):
        """Check that the job ends without a policy, and that its worker then solves another."""
        worker = self.stack.parts["worker"].pid
        job = self.wait_for_job(job_id, status)
        self.expect_success(self.submit())
        assert self.stack.parts["worker"].pid == worker
        assert self.policy_count(job_id) == 0
        assert self.stack.job(job_id) == job
        return job

    def policy_count(self, job_id):
        return self.stack.query("SELECT count(*) FROM policies WHERE job_id = %s", job_id)[0][0]
