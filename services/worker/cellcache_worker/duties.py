"""What the dispatcher does on each round. Every duty is safe beside other dispatchers."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from cellcache.service.db.database import Database
from cellcache.service.db.rows.jobs import State
from cellcache.service.jobs import idempotency, queue
from cellcache.service.jobs.broker import Broker
from cellcache.service.jobs.statistics import count_open_jobs
from cellcache.settings import Settings
from cellcache_worker import upkeep

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Dispatch:
    """What a duty works with."""

    settings: Settings
    database: Database
    broker: Broker


@dataclass(frozen=True)
class Duty:
    perform: Callable[[Dispatch], None]
    every_s: float = 0
    """0 is every round."""


def reap_expired(dispatch: Dispatch) -> None:
    with dispatch.database.locking() as session:
        for job_id in queue.reap_expired(session, dispatch.settings):
            logger.warning("The job's lease ran out", extra={"job_id": job_id})


def wake_parents(dispatch: Dispatch) -> None:
    with dispatch.database.locking() as session:
        queue.wake_parents(session)


def start_scheduled_runs(dispatch: Dispatch) -> None:
    upkeep.start_runs(dispatch.database)


def prune_old(dispatch: Dispatch) -> None:
    upkeep.prune(dispatch.database, dispatch.settings)


def publish_queued(dispatch: Dispatch) -> None:
    message_count = dispatch.broker.message_count()
    with dispatch.database.locking() as session:
        # Behind busy workers, more messages would only pile up. If one is in fact missing,
        # the count falls short as soon as the workers have caught up.
        if message_count >= count_open_jobs(session)[State.QUEUED]:
            return
        due = queue.take_for_publishing(session, dispatch.settings)
    for job in due:
        dispatch.broker.publish(*job)


def forget_old_keys(dispatch: Dispatch) -> None:
    with dispatch.database.transaction() as session:
        idempotency.forget_old_keys(session)


# Whatever queues jobs goes before `publish_queued`, so that they leave in the same round.
DUTIES = (
    Duty(reap_expired),
    Duty(wake_parents),
    Duty(start_scheduled_runs),
    Duty(publish_queued),
    Duty(prune_old, every_s=30),
    Duty(forget_old_keys, every_s=3600),
)
