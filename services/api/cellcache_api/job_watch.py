"""Status polls and long polls. However many there are, they share one thread and one connection."""

import asyncio
from uuid import UUID

from cellcache.schemas.jobs import Job
from cellcache.service.db.database import Database
from cellcache.service.jobs.records import no_such_job, read_jobs
from cellcache_api.http.polling import BatchedReads

# Most jobs that are waited for are either quick or very long.
_EARLY_S = 3
_EARLY_TICK_S = 0.05
_LATE_TICK_S = 0.4


class JobWatch(BatchedReads[UUID, Job]):
    def __init__(self, database: Database) -> None:
        super().__init__(database, read_jobs)

    async def read(self, job_id: UUID) -> Job:
        if (job := await self.find(job_id)) is None:
            raise no_such_job(job_id)
        return job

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
