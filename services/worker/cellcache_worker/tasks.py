"""The Celery task that turns a message into an attempt. It runs in the worker's children."""

import importlib
import logging
import os
from functools import cache
from threading import Thread
from uuid import UUID

from celery import Celery, signals

from cellcache.errors import CellcacheError
from cellcache.logs import log_context
from cellcache.service.db.database import OUTAGES, Database
from cellcache.service.jobs.broker import RUN_JOB_TASK
from cellcache.service.jobs.queue import claim_job, process_name
from cellcache.settings import Settings
from cellcache_worker.attempt import Attempt, Resources
from cellcache_worker.child import safeguard
from cellcache_worker.context import JobContext, WriteResult
from cellcache_worker.geometry import SharedGeometry

logger = logging.getLogger(__name__)

# Only children import it: one hangs if its parent had run polars.
_REGISTRY = "cellcache_worker.kinds.registry"


def register_job_task(app: Celery, settings: Settings, worker_name: str) -> None:
    @cache
    def resources() -> Resources:
        """First called after the fork, so that no connection is shared with the parent."""
        return Resources(settings, Database(settings), SharedGeometry(settings, app))

    def run_job(job_id: str) -> None:
        with log_context(job_id=job_id):
            _claim_and_run(resources(), UUID(job_id), process_name(worker_name, os.getpid()))

    app.task(run_job, name=RUN_JOB_TASK, shared=False)
    signals.worker_process_init.connect(lambda **_: _prepare_child(settings), weak=False)


def _prepare_child(settings: Settings) -> None:
    safeguard(settings)
    # In a thread, so that the child can tell its parent that it has started.
    Thread(target=importlib.import_module, args=(_REGISTRY,), daemon=True).start()


def _claim_and_run(resources: Resources, job_id: UUID, process: str) -> None:
    try:
        with resources.database.locking() as session:
            claim = claim_job(session, job_id, process, resources.settings.lease_s)
    except OUTAGES:
        logger.warning("Can't reach Postgres to claim the job; it will be published again")
        return
    if claim is not None:
        logger.info("Claimed the job", extra={"kind": claim.kind})
        Attempt(resources, claim).run(lambda job: _work(claim.kind, job))


def _work(kind: str, job: JobContext) -> WriteResult:
    work = importlib.import_module(_REGISTRY).KINDS.get(kind)
    if work is None:
        raise CellcacheError(f"This worker knows no job of the kind {kind!r}. Upgrade it.")
    write_result: WriteResult = work(job)
    return write_result
