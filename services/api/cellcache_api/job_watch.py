"""Status polls and long polls. However many there are, they share one thread and one connection."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from uuid import UUID

from sqlalchemy import Connection

from cellcache.formats.documents.jobs import Job
from cellcache.store.database import OUTAGES, Database
from cellcache.store.jobs import no_such_job, read_jobs

# Most jobs that are waited for are either quick or very long.
_EARLY_S = 3
_EARLY_TICK_S = 0.05
_LATE_TICK_S = 0.4


class JobWatch:
    """Answers all who asked during one query with the next one, so no answer is stale."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._thread = ThreadPoolExecutor(1, "job-watch")
        self._connection: Connection | None = None
        self._one_at_a_time = asyncio.Lock()
        self._wanted: set[UUID] = set()
        self._next: asyncio.Task[dict[UUID, Job]] | None = None

    async def read(self, job_id: UUID) -> Job:
        self._wanted.add(job_id)
        if self._next is None:
            self._next = asyncio.create_task(self._read_wanted())
        jobs = await asyncio.shield(self._next)
        if job_id not in jobs:
            raise no_such_job(job_id)
        return jobs[job_id]

    async def wait(self, job_id: UUID, timeout_s: float) -> Job:
        """The job, once it has ended or the time has passed."""
        clock = asyncio.get_running_loop().time
        started = clock()
        while True:
            job = await self.read(job_id)
            waited_s = clock() - started
            if job.has_ended or waited_s >= timeout_s:
                return job
            # Waking on a common beat puts all who wait into the same query.
            tick_s = _EARLY_TICK_S if waited_s < _EARLY_S else _LATE_TICK_S
            await asyncio.sleep(min(tick_s - clock() % tick_s, timeout_s - waited_s))

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
        self._disconnect()

    async def _read_wanted(self) -> dict[UUID, Job]:
        async with self._one_at_a_time:
            wanted, self._wanted, self._next = self._wanted, set(), None
            return await asyncio.wrap_future(self._thread.submit(self._query, wanted))

    def _query(self, job_ids: set[UUID]) -> dict[UUID, Job]:
        if self._connection is not None:
            # It may date from before a restart of Postgres.
            with suppress(*OUTAGES):
                return read_jobs(self._connected(), job_ids)
        return read_jobs(self._connected(), job_ids)

    def _connected(self) -> Connection:
        """Kept open and outside any transaction, so that a poll costs one round trip, not four."""
        if self._connection is None or self._connection.invalidated:
            self._disconnect()
            connection = self._database.engine.connect()
            self._connection = connection.execution_options(isolation_level="AUTOCOMMIT")
        return self._connection

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None
