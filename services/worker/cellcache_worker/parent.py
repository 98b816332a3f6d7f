"""What a worker's parent process does besides passing messages to its children."""

import logging
import os
import signal
from collections.abc import Callable
from contextlib import closing, suppress
from typing import NoReturn

import psutil
from sqlalchemy.orm import Session

from cellcache.service.db.database import OUTAGES, Database
from cellcache.service.jobs import queue
from cellcache.service.jobs.broker import BROKER_OUTAGES, Broker
from cellcache.settings import Settings
from cellcache_worker.alive import touch_alive_file

logger = logging.getLogger(__name__)

_ANNOUNCEMENT_VALID_S = 10
_LEAVE_WITHIN_S = 10


class Parent:
    def __init__(self, settings: Settings, name: str) -> None:
        self.name = name
        self._settings = settings
        self._broker = Broker(settings)
        self._pid = os.getpid()
        self._children: set[int] = set()

    def show_life(self) -> None:
        touch_alive_file(self._settings)
        with suppress(*BROKER_OUTAGES):
            self._broker.announce_worker(self.name, _ANNOUNCEMENT_VALID_S)

    def report_lost_children(self, living: set[int]) -> None:
        """End their leases now, so that their jobs need not wait for that."""
        lost = [queue.process_name(self.name, pid) for pid in self._children - living]
        self._children = living
        if lost:
            self._write(lambda session: queue.expire_leases_of(session, lost))

    def leave(self, status: int) -> NoReturn:
        """Kill the children, hand their jobs back and exit.

        A job writes all of its result or none, so there is no wrong moment. Dead children also
        cannot claim a further job behind the hand-back.
        """
        try:
            # A child has the parent's signal handlers for a moment after the fork.
            if os.getpid() == self._pid:
                signal.alarm(_LEAVE_WITHIN_S)
                self._clear_up()
        except Exception:
            logger.exception("The worker could not stop in good order")
        finally:
            os._exit(status)

    def _clear_up(self) -> None:
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                child.kill()
        self._write(lambda session: queue.hand_back_jobs_of(session, self.name))
        # Not `_broker`, which the signal may have caught halfway through a command.
        with suppress(*BROKER_OUTAGES), closing(Broker(self._settings)) as broker:
            broker.withdraw_worker(self.name)
        logger.info("The worker stopped")

    def _write(self, write: Callable[[Session], None]) -> None:
        """On a connection of its own, as children must not inherit one."""
        try:
            with closing(Database(self._settings)) as database, database.locking() as session:
                write(session)
        except OUTAGES:
            logger.warning("Can't reach Postgres; interrupted jobs will wait for their leases")
