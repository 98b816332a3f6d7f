"""A worker: a Celery parent that takes messages, and children that run one job each."""

import logging
import socket
from contextlib import closing, suppress
from typing import Any
from uuid import uuid4

from celery import bootsteps, signals

from cellcache.settings import Settings
from cellcache.store.broker import BROKER_OUTAGES, Broker, open_celery
from cellcache.store.database import OUTAGES, Database
from cellcache.store.queue import hand_back_jobs_of
from cellcache_worker.geometry import register_tasks
from cellcache_worker.tasks import register_job_task

logger = logging.getLogger(__name__)

_ANNOUNCE_EVERY_S = 2
_ANNOUNCEMENT_VALID_S = 10


def run_worker(settings: Settings, concurrency: int) -> None:
    """Run up to `concurrency` jobs at a time. SIGTERM or SIGINT hands them back, and returns."""
    name = f"{uuid4().hex[:8]}@{socket.gethostname()}"
    app = open_celery(settings)
    app.conf.update(worker_pool_start_method="fork", worker_hijack_root_logger=False)
    app.set_current()
    register_job_task(app, settings, name)
    register_tasks(app, settings)
    app.steps["consumer"].add(_presence_step(settings, name))
    # With a receiver connected, Celery leaves the logging as it is.
    signals.setup_logging.connect(lambda **_: None, weak=False)
    signals.worker_shutting_down.connect(lambda **_: _hand_back(settings, name), weak=False)
    app.Worker(
        hostname=name,
        concurrency=concurrency,
        pool="prefork",
        quiet=True,
        redirect_stdouts=False,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    ).start()


def _hand_back(settings: Settings, name: str) -> None:
    """The children see at their next heartbeat that their claims are gone, and stop."""
    try:
        with closing(Database(settings)) as database, database.transaction() as session:
            hand_back_jobs_of(session, name)
    except OUTAGES:
        logger.warning("Can't reach Postgres to hand the running jobs back")


def _presence_step(settings: Settings, name: str) -> type:
    """Keeps this worker on the roll for as long as it takes messages."""
    broker = Broker(settings)

    def announce() -> None:
        with suppress(*BROKER_OUTAGES):
            broker.announce_worker(name, _ANNOUNCEMENT_VALID_S)

    class Presence(bootsteps.StartStopStep):  # type: ignore[misc]
        requires = ("celery.worker.consumer.tasks:Tasks",)
        timer: Any = None

        def start(self, consumer: Any) -> None:
            announce()
            self.timer = consumer.timer.call_repeatedly(_ANNOUNCE_EVERY_S, announce)

        def stop(self, consumer: Any) -> None:
            if self.timer is not None:
                self.timer.cancel()
            with suppress(*BROKER_OUTAGES):
                broker.withdraw_worker(name)

        shutdown = stop

    return Presence
