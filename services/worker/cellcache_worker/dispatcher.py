"""The loop that keeps jobs moving when messages are lost and workers die."""

import logging
import signal
import time
from contextlib import closing
from threading import Event

from cellcache.settings import Settings
from cellcache.store.broker import BROKER_OUTAGES, Broker
from cellcache.store.database import OUTAGES, Database
from cellcache_worker.duties import DUTIES, Dispatch, Duty

logger = logging.getLogger(__name__)


def run_dispatcher(settings: Settings) -> None:
    """Perform the duties until SIGTERM or SIGINT."""
    stopping = Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopping.set())
    due = dict.fromkeys(DUTIES, time.monotonic())
    with closing(Database(settings)) as database, closing(Broker(settings)) as broker:
        dispatch = Dispatch(settings, database, broker)
        while not stopping.is_set():
            for duty in DUTIES:
                if time.monotonic() >= due[duty] and not stopping.is_set():
                    _perform(duty, dispatch)
                    due[duty] = time.monotonic() + duty.every_s
            stopping.wait(settings.dispatch_interval_s)


def _perform(duty: Duty, dispatch: Dispatch) -> None:
    """One duty's trouble must not keep the others from their turn."""
    name = {"duty": duty.perform.__name__}
    try:
        duty.perform(dispatch)
    except OUTAGES:
        logger.warning("Can't reach Postgres", extra=name)
    except BROKER_OUTAGES:
        logger.warning("Can't reach Redis", extra=name)
    except Exception:
        logger.exception("A duty failed", extra=name)
