"""A real worker whose jobs follow the `Script` in their `solver.seed`: `python -m ... GATE_FOLDER`.

Each job is really solved first. Its script then imitates a long or a harmful solve, without using
CPU time. A job waits at its gate until the test creates a file named after it in GATE_FOLDER.
"""

import ctypes
import os
import signal
import sys
import time
from enum import IntEnum
from importlib import import_module
from itertools import count
from pathlib import Path


class Script(IntEnum):
    PLAIN = 0
    HELD = 1001
    """Reports progress until its gate opens or it is told to stop."""
    IGNORES_STOP = 1002
    """Waits at its gate, and ignores a request to stop."""
    HELD_IN_COMMIT = 1003
    """Waits at its gate with the policy written but not committed."""
    HOLDS_GIL = 1004
    """Holds the GIL in its first attempt, so that no heartbeat is sent."""
    CRASHES = 1005
    """Kills its own process."""
    EXCEEDS_MEMORY = 1006
    """Takes more memory than the rig allows a job."""
    LEAKS_MEMORY = 1007
    """Takes half as much, and keeps it after the job has ended."""


MEMORY_LIMIT_MB = 1400
_BALLAST_MB = {Script.EXCEEDS_MEMORY: MEMORY_LIMIT_MB, Script.LEAKS_MEMORY: MEMORY_LIMIT_MB // 2}
_ballast = []


def _scripted(work, gates):
    from cellcache.errors import CancelledError
    from cellcache.schemas.policy import Progress
    from cellcache.service.jobs.records import read_job

    def wait_at_gate(job, attempt, *, obeys_stop):
        (gates / f"{job.id}-{attempt}-reached").write_text(str(os.getpid()))
        for step in count():
            if (gates / f"{job.id}-{attempt}").exists() or (gates / str(job.id)).exists():
                return
            if obeys_stop and job.should_stop():
                raise CancelledError
            job.report(Progress(stage="held", step=step))
            time.sleep(0.02)

    def run(kind, job):
        if kind == "study":
            return work(kind, job)  # Its points follow the script.
        with job.database.transaction() as session:
            stored = read_job(session, job.id)
        script, attempt = stored.settings["solver"]["seed"], stored.attempts
        if script == Script.CRASHES:
            os.kill(os.getpid(), signal.SIGKILL)
        write_result = work(kind, job)
        if script == Script.HOLDS_GIL and attempt == 1:
            ctypes.PyDLL(None).pause()
        if script == Script.HELD_IN_COMMIT:
            return lambda session: (
                write_result(session),
                wait_at_gate(job, attempt, obeys_stop=False),
            )
        _ballast.extend(b"x" * 2**20 for _ in range(_BALLAST_MB.get(script, 0)))
        if script in (Script.HELD, Script.IGNORES_STOP, *_BALLAST_MB):
            wait_at_gate(job, attempt, obeys_stop=script == Script.HELD)
        return write_result

    return run


if __name__ == "__main__":
    # Imported before the fork, so that a killed child is quickly replaced.
    for library in ("numba", "pyproj", "scipy.sparse", "scipy.spatial", "scipy.special", "shapely"):
        import_module(library)

    from cellcache_cli.commands.service import worker
    from cellcache_worker import tasks

    tasks._work = _scripted(tasks._work, Path(sys.argv[1]))
    worker(concurrency=1)
