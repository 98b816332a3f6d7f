"""A real worker whose jobs also act as their `solver.seed` says: `python -m ... GATE_FOLDER`.

Each job is really solved first. What it does next stands in for a long or a harmful solve, at no
cost in CPU time and for exactly as long as the test wants.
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
    DEAF = 1002
    """Waits for its gate whatever it is told."""
    HELD_IN_COMMIT = 1003
    """Waits for its gate with the policy written but not committed."""
    FROZEN = 1004
    """Holds the interpreter's lock, so that no other thread runs, in its first attempt."""
    FATAL = 1005
    GREEDY = 1006
    """Takes more memory than the rig allows a job."""
    LEAKY = 1007
    """Takes less, but keeps it."""


MEMORY_LIMIT_MB = 1400
_BALLAST_MB = {Script.GREEDY: MEMORY_LIMIT_MB, Script.LEAKY: MEMORY_LIMIT_MB // 2}
_ballast = []


def _scripted(work, gates):
    from cellcache.errors import CancelledError
    from cellcache.schemas.policy import Progress
    from cellcache.service.jobs.records import read_job

    def wait_at_gate(job, attempt, *, listens):
        (gates / f"{job.id}-{attempt}-reached").write_text(str(os.getpid()))
        for step in count():
            if (gates / f"{job.id}-{attempt}").exists() or (gates / str(job.id)).exists():
                return
            if listens and job.should_stop():
                raise CancelledError
            job.report(Progress(stage="held", step=step))
            time.sleep(0.02)

    def run(kind, job):
        with job.database.transaction() as session:
            stored = read_job(session, job.id)
        script, attempt = stored.settings["solver"]["seed"], stored.attempts
        if script == Script.FATAL:
            os.kill(os.getpid(), signal.SIGKILL)
        write_result = work(kind, job)
        if script == Script.FROZEN and attempt == 1:
            ctypes.PyDLL(None).sleep(600)
        if script == Script.HELD_IN_COMMIT:
            return lambda session: (
                write_result(session),
                wait_at_gate(job, attempt, listens=False),
            )
        _ballast.extend(b"x" * 2**20 for _ in range(_BALLAST_MB.get(script, 0)))
        if script in (Script.HELD, Script.DEAF, *_BALLAST_MB):
            wait_at_gate(job, attempt, listens=script == Script.HELD)
        return write_result

    return run


if __name__ == "__main__":
    # Loaded once here, so that the children that tests kill are cheap to replace.
    for library in ("numba", "pyproj", "scipy.sparse", "scipy.spatial", "scipy.special", "shapely"):
        import_module(library)

    from cellcache_cli.commands.service import worker
    from cellcache_worker import tasks

    tasks._work = _scripted(tasks._work, Path(sys.argv[1]))
    worker(concurrency=1)
