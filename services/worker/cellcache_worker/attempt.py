"""One attempt at a claimed job, from its first heartbeat to its fenced finish."""

import logging
import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from sqlalchemy.orm import Session

from cellcache.errors import CancelledError, CellcacheError, InputError
from cellcache.schemas.jobs import JobError
from cellcache.schemas.policy import Progress
from cellcache.service.db.database import OUTAGES, Database
from cellcache.service.db.rows.jobs import State
from cellcache.service.errors import ErasedError
from cellcache.service.jobs import queue
from cellcache.settings import Settings
from cellcache_worker.context import JobContext, Work, WriteResult
from cellcache_worker.geometry import SharedGeometry
from cellcache_worker.heartbeat import Heartbeat, Stop

logger = logging.getLogger(__name__)

# A finished solve is worth waiting this long for Postgres to come back.
_PATIENCE_S = 300
_RETRY_AFTER_S = 0.5


@dataclass(frozen=True)
class Resources:
    """What the attempts of one process share."""

    settings: Settings
    database: Database
    geometry: SharedGeometry


class Attempt:
    def __init__(self, resources: Resources, claim: queue.Claim) -> None:
        self._resources = resources
        self._claim = claim
        self._heartbeat = Heartbeat(resources.database, resources.settings, claim, self._force_stop)

    def run(self, work: Work) -> None:
        """Whatever `work` does, end the job or leave it to another attempt."""
        with self._heartbeat, suppress(queue.ClaimLostError):
            try:
                self._commit(partial(self._succeed, work(self._context())))
            except queue.ClaimLostError:
                logger.warning("The job has passed to another attempt; dropping this result")
            except CancelledError:
                self._end_for(self._heartbeat.stop or Stop.CANCELLED)
            except OUTAGES:
                # The attempt counts, or else a job that always breaks its connection never ends.
                logger.warning("Lost Postgres; the job runs again when its lease is out")
            except Exception as error:
                logger.exception("The job failed")
                self._commit(partial(self._finish, State.FAILED, _explain(error)))

    def _context(self) -> JobContext:
        return JobContext(
            id=self._claim.job_id,
            settings=self._resources.settings,
            database=self._resources.database,
            geometry=self._resources.geometry,
            report=self._heartbeat.log.report,
            should_stop=lambda: self._heartbeat.stop is not None,
        )

    def _succeed(self, write_result: WriteResult, session: Session) -> None:
        # On another connection, so that no lock on the job is held while the result is written.
        with self._resources.database.locking() as other:
            queue.renew_lease(other, self._claim, self._resources.settings.lease_s)
        write_result(session)
        self._check_claim(session)
        self._finish(State.SUCCEEDED, None, session)

    def _check_claim(self, session: Session) -> None:
        if queue.renew_lease(session, self._claim, self._resources.settings.lease_s):
            raise CancelledError

    def _end_for(self, stop: Stop, patience_s: float = _PATIENCE_S) -> None:
        if stop is not Stop.CLAIM_LOST:
            error = _explain_stop(stop, self._resources.settings)
            state = State.FAILED if error else State.CANCELLED
            self._commit(partial(self._finish, state, error), patience_s)

    def _finish(self, state: State, error: JobError | None, session: Session) -> None:
        _, history = self._heartbeat.log.snapshot()
        last = history[-1].model_dump(exclude={"elapsed_s"}) if history else {}
        queue.write_progress(session, self._claim, Progress(stage=state.value, **last), history)
        queue.finish_job(session, self._claim, state, error)
        logger.info("The attempt ended", extra={"outcome": state.value})

    def _force_stop(self, stop: Stop) -> None:
        """Only the process's end stops compiled code. Celery starts another in its place."""
        logger.warning("Ending the job's process", extra={"reason": stop.name.lower()})
        try:
            self._end_for(stop, patience_s=0)
        finally:
            os._exit(1)

    def _commit(self, write: Callable[[Session], object], patience_s: float = _PATIENCE_S) -> None:
        give_up_at = time.monotonic() + patience_s
        while True:
            try:
                with self._resources.database.locking() as session:
                    write(session)
                return
            except OUTAGES:
                if time.monotonic() > give_up_at:
                    raise
                time.sleep(_RETRY_AFTER_S)


def _explain_stop(stop: Stop, settings: Settings) -> JobError | None:
    if stop is Stop.OVERDUE:
        return JobError(
            code="overdue",
            message=f"The job was still running {settings.job_overtime_s:g} s past its time limit. "
            "Make the problem smaller, or raise CELLCACHE_JOB_OVERTIME_S.",
        )
    if stop is Stop.OUT_OF_MEMORY:
        return JobError(
            code="out_of_memory",
            message=f"The job took more than its {settings.job_memory_limit_mb:,} MiB of memory. "
            "Make the problem smaller, or raise CELLCACHE_JOB_MEMORY_LIMIT_MB.",
        )
    return None


def _explain(error: Exception) -> JobError:
    if isinstance(error, InputError):
        return JobError(code="invalid_input", message=str(error))
    if isinstance(error, ErasedError):
        return JobError(code="erased", message=str(error))
    if isinstance(error, CellcacheError):
        return JobError(code="failed", message=str(error))
    if isinstance(error, MemoryError):
        return JobError(code="out_of_memory", message="The job needs more memory than it may use.")
    return JobError(
        code="internal_error",
        message=f"An unexpected {type(error).__name__} ended the job. This is a fault in "
        "cellcache; the worker's log has the traceback under this job's id.",
    )
