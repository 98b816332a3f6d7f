"""Telling the workers of new jobs, without making the request wait for Redis."""

import logging
from concurrent.futures import ThreadPoolExecutor
from uuid import UUID

from cellcache.service.db.database import OUTAGES, Database
from cellcache.service.jobs.broker import BROKER_OUTAGES, Broker
from cellcache.service.jobs.queue import take_for_publishing
from cellcache.settings import Settings

logger = logging.getLogger(__name__)


class Publisher:
    """Only a short cut: whatever it fails to send, the dispatcher does."""

    def __init__(self, settings: Settings, database: Database, broker: Broker) -> None:
        self._settings = settings
        self._database = database
        self._broker = broker
        self._thread = ThreadPoolExecutor(1, "publisher")

    def publish_soon(self, job_id: UUID) -> None:
        """Call it once the job is committed."""
        self._thread.submit(self._publish, job_id)

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)

    def _publish(self, job_id: UUID) -> None:
        try:
            with self._database.locking() as session:
                due = take_for_publishing(session, self._settings, only=job_id)
            for job in due:
                self._broker.publish(*job)
        except (*OUTAGES, *BROKER_OUTAGES):
            logger.warning("Can't publish the job; the dispatcher will", extra={"job_id": job_id})
