"""Safeguards for the process that runs jobs."""

import math
import signal
import time
from contextlib import suppress
from pathlib import Path
from threading import Thread

from cellcache.settings import Settings

_LEAST_PATIENCE_S = 10


def safeguard(settings: Settings) -> None:
    """Call it once, from the child's main thread."""
    # If the machine runs out of memory, Linux should take a job and spare Postgres and the API.
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    patience_s = math.ceil(max(2 * settings.lease_s, _LEAST_PATIENCE_S))
    Thread(target=_put_off_the_alarm, args=(patience_s,), daemon=True).start()


def _put_off_the_alarm(patience_s: int) -> None:
    """Code that never releases the GIL silences every thread, but cannot stop the alarm.

    Its job has lost the lease by then, and the worker gets a new child in its place.
    """
    while True:
        signal.alarm(patience_s)
        time.sleep(1)
