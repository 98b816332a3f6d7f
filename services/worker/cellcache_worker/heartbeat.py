"""The thread that keeps a claim alive, writes progress, and learns when the work must stop."""

import logging
import time
from collections.abc import Callable
from contextvars import copy_context
from enum import Enum, auto
from threading import Event, Thread
from typing import Self

from cellcache.formats.documents.policy import Progress
from cellcache.settings import Settings
from cellcache.store.database import OUTAGES, Database
from cellcache.store.queue import Claim, ClaimLostError, renew_lease, write_progress
from cellcache_worker.history import ProgressLog

logger = logging.getLogger(__name__)

# Work looks up between short steps. A third-party solver or a compiler may not for minutes.
STOP_GRACE_S = 2


class Stop(Enum):
    CANCELLED = auto()
    OVERDUE = auto()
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
        self._due = time.monotonic() + claim.time_limit_s + settings.job_overtime_s
        self._written: Progress | None = None
        self._ended = Event()
        self._thread = Thread(target=copy_context().run, args=(self._run,), daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._thread.join()

    def _run(self) -> None:
        stop = None
        while stop is None:
            if self._ended.wait(self._settings.heartbeat_s):
                return
            stop = self._beat() or (Stop.OVERDUE if time.monotonic() > self._due else None)
        self.stop = stop
        if not self._ended.wait(STOP_GRACE_S):
            self._force_stop(stop)

    def _beat(self) -> Stop | None:
        progress, history = self.log.snapshot()
        try:
            with self._database.transaction() as session:
                is_cancelled = renew_lease(session, self._claim, self._settings.lease_s)
                if progress is not self._written:
                    write_progress(session, self._claim, progress, history)
        except ClaimLostError:
            return Stop.CLAIM_LOST
        except OUTAGES:
            logger.warning("Can't reach Postgres to renew the lease")
            return None
        self._written = progress
        return Stop.CANCELLED if is_cancelled else None
