"""The threads beside a job's work: one keeps its claim alive, the other holds it to its limits."""

import logging
import time
from collections.abc import Callable
from contextvars import copy_context
from enum import Enum, auto
from threading import Event, Thread
from typing import Self

import psutil

from cellcache.schemas.policy import Progress
from cellcache.service.db.database import OUTAGES, Database
from cellcache.service.jobs.queue import Claim, ClaimLostError, renew_lease, write_progress
from cellcache.settings import Settings
from cellcache_worker.history import ProgressLog

logger = logging.getLogger(__name__)

# Work looks up between short steps. A third-party solver or a compiler may not for minutes.
STOP_GRACE_S = 2
_WATCH_EVERY_S = 0.05


class Stop(Enum):
    CANCELLED = auto()
    OVERDUE = auto()
    OUT_OF_MEMORY = auto()
    CLAIM_LOST = auto()


class Heartbeat:
    """Beats while its `with` block runs. Calls `force_stop` if the block ignores `stop`."""

    def __init__(
        self,
        database: Database,
        settings: Settings,
        claim: Claim,
        force_stop: Callable[[Stop], None],
    ) -> None:
        self.log = ProgressLog()
        self.stop: Stop | None = None
        self._database = database
        self._settings = settings
        self._claim = claim
        self._force_stop = force_stop
        self._written: Progress | None = None
        self._ended = Event()
        # Two, since a beat can wait on Postgres for longer than it takes to fill the memory.
        self._threads = [
            Thread(target=copy_context().run, args=(loop,), daemon=True)
            for loop in (self._keep_beating, self._watch)
        ]

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        for thread in self._threads:
            thread.join()

    def _keep_beating(self) -> None:
        was_heard = True
        while self.stop is not Stop.CLAIM_LOST and not self._ended.wait(self._settings.heartbeat_s):
            try:
                self._beat()
                was_heard = True
            except ClaimLostError:
                self.stop = Stop.CLAIM_LOST
            except OUTAGES:
                if was_heard:
                    logger.warning("Can't reach Postgres to renew the lease")
                was_heard = False

    def _beat(self) -> None:
        progress, history = self.log.snapshot()
        with self._database.locking() as session:
            if renew_lease(session, self._claim, self._settings.lease_s):
                self.stop = self.stop or Stop.CANCELLED
            if progress is not self._written:
                write_progress(session, self._claim, progress, history)
        self._written = progress

    def _watch(self) -> None:
        process, limit_bytes = psutil.Process(), self._settings.job_memory_limit_mb * 2**20
        due = time.monotonic() + self._claim.time_limit_s + self._settings.job_overtime_s
        force_at = None
        while not self._ended.wait(_WATCH_EVERY_S):
            if process.memory_info().rss > limit_bytes:
                return self._force_stop(Stop.OUT_OF_MEMORY)
            if self.stop is None and time.monotonic() > due:
                self.stop = Stop.OVERDUE
            if self.stop is not None:
                force_at = force_at or time.monotonic() + STOP_GRACE_S
                if time.monotonic() > force_at:
                    return self._force_stop(self.stop)
        return None
