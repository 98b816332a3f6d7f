"""The dispatcher's work for unattended nights: starting due runs, and pruning what is old."""

import logging
import time
from collections.abc import Callable, Iterator
from datetime import timedelta
from functools import partial

from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import Session

from cellcache.service.access import audit
from cellcache.service.db.clock import database_now
from cellcache.service.db.database import OUTAGES, Database
from cellcache.service.db.rows.inputs import DemandVersionRow, NetworkVersionRow
from cellcache.service.jobs import retention
from cellcache.service.nightly.run import due_schedules, start_due_run
from cellcache.settings import Settings

logger = logging.getLogger(__name__)

# The other duties wait meanwhile.
_PRUNING_TURN_S = 3


def start_runs(database: Database) -> None:
    with database.transaction() as session:
        now = database_now(session)
        due = due_schedules(session, now)
    for schedule_id in due:
        try:
            with database.transaction() as session:
                job_id = start_due_run(session, schedule_id, now)
        except OUTAGES:
            raise
        except Exception:
            # One schedule's trouble must not cost the others their night.
            logger.exception("Can't start a run", extra={"schedule_id": schedule_id})
            continue
        if job_id is not None:
            logger.info("Started a run", extra={"schedule_id": schedule_id, "job_id": job_id})


def prune(database: Database, settings: Settings) -> None:
    """Does a few seconds' worth, each deletion in a transaction of its own."""
    if settings.retention_days is None:
        return
    stop_at = time.monotonic() + _PRUNING_TURN_S
    for target, delete in _expired(database, timedelta(days=settings.retention_days)):
        try:
            with database.transaction() as session:
                if delete(session):
                    audit.record(session, "retention", "retention.prune", target)
        except IntegrityError:
            logger.info("Not pruned, as it is in use", extra={"target": target})
        if time.monotonic() > stop_at:
            return


def _expired(database: Database, age: timedelta) -> Iterator[tuple[str, Callable[[Session], bool]]]:
    """Jobs come first, as they hold on to versions."""
    with database.transaction() as session:
        before = database_now(session) - age
        jobs = retention.expired_jobs(session, before)
    for job_id in jobs:
        yield f"jobs/{job_id}", partial(retention.delete_job, job_id=job_id)
    for table in (DemandVersionRow, NetworkVersionRow):
        with database.transaction() as session:
            versions = retention.expired_versions(session, table, before)
        for row in versions:
            label = row.id if row.name is None else f"{row.name}@{row.version}"
            delete = partial(retention.delete_version, table=table, version_id=row.id)
            yield f"{table.noun}s/{label}", delete
