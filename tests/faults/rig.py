"""A stack with scripted workers, and the checks that every fault test ends with."""

import json
import sys

import psutil
from redis import Redis

from cellcache.service.jobs.broker import Broker
from tests.faults.scripted_worker import MEMORY_LIMIT_MB, Script
from tests.support.data import CASES
from tests.support.waiting import wait_for

SETTINGS = {
    "lease_s": 3,
    "max_attempts": 2,
    "job_overtime_s": 2,
    "republish_max_s": 1,
    "job_memory_limit_mb": MEMORY_LIMIT_MB,
}
USUAL_PARTS = ("postgres", "valkey", "api", "dispatcher", "worker")


def small_problem(script=Script.PLAIN, **solver):
    """Seven hexagons, so that geometry goes through Redis, and a solve of milliseconds."""
    return {
        "network": {"layout": "hexagonal", "cell_radius_m": 40},
        "demand": json.loads((CASES / "paper.json").read_text())["demand"],
        "cache_size": 5,
        "solver": {"method": "local_popularity", "seed": script, **solver},
    }


class Rig:
    def __init__(self, stack, gates):
        self.stack = stack
        self.redis = Redis.from_url(stack.settings.redis_url)
        self.broker = Broker(stack.settings)
        self._gates = gates
        for name in ("worker", "worker2"):
            stack.add(name, [sys.executable, "-m", "tests.faults.scripted_worker", gates])

    def heal(self):
        """Undo what the last test did."""
        self.stack.stop("worker2")
        for name in USUAL_PARTS:
            if self.stack.parts[name].is_running():
                self.stack.resume(name)
            else:
                self.stack.start(name)
        for (job_id,) in self.stack.query("SELECT id FROM jobs WHERE finished_at IS NULL"):
            self.stack.client.post(f"/v1/jobs/{job_id}/cancel")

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
        note = self._gates / f"{job_id}-{attempt}-reached"

        def noted_pid():
            assert self.stack.job(job_id)["error"] is None
            return note.exists() and note.read_text()

        return psutil.Process(int(wait_for(noted_pid, f"attempt {attempt}'s gate")))

    def open_gate(self, job_id, attempt=None):
        (self._gates / (f"{job_id}-{attempt}" if attempt else job_id)).touch()

    def messages_about(self, job_id, part="worker"):
        lines = self.stack.log_lines(part)
        return [line["message"] for line in lines if line.get("job_id") == job_id]

    def expect_success(self, job_id, attempts=1):
        """Open the gate, and see the job end with exactly one whole policy."""
        self.open_gate(job_id)
        job = self.stack.wait_for_job(job_id, "succeeded")
        assert job["attempts"] == attempts
        assert self.policy_count(job_id) == 1
        placement = self.stack.client.get(f"/v1/policies/{job['policy_id']}/placement").json()
        assert len(placement["file"]) == 7 * 5
        return job

    def expect_end(self, job_id, status):
        """See the job end without a policy, and the same worker do the next one well."""
        worker = self.stack.parts["worker"].pid
        job = self.stack.wait_for_job(job_id, status)
        self.expect_success(self.submit())
        assert self.stack.parts["worker"].pid == worker
        assert self.policy_count(job_id) == 0
        assert self.stack.job(job_id) == job
        return job

    def policy_count(self, job_id):
        return self.stack.query("SELECT count(*) FROM policies WHERE job_id = %s", job_id)[0][0]
