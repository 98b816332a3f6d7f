"""The loop that keeps jobs moving when messages are lost and workers die."""

import logging
import signal
import time
from contextlib import closing
from threading import Event

from cellcache.service.db.database import OUTAGES, Database
from cellcache.service.jobs.broker import BROKER_OUTAGES, Broker
from cellcache.settings import Settings
from cellcache_worker.alive import touch_alive_file
from cellcache_worker.duties import DUTIES, Dispatch, Duty

logger = logging.getLogger(__name__)


def run_dispatcher(settings: Settings) -> None:
    """Perform the duties until SIGTERM or SIGINT."""
    stopping = Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopping.set())
    due = dict.fromkeys(DUTIES, time.monotonic())
    troubles: dict[Duty, str | None] = {}
    with closing(Database(settings)) as database, closing(Broker(settings)) as broker:
        dispatch = Dispatch(settings, database, broker)
        while not stopping.is_set():
            for duty in DUTIES:
                if time.monotonic() >= due[duty] and not stopping.is_set():
                    troubles[duty] = _perform(duty, dispatch, troubles.get(duty))
                    due[duty] = time.monotonic() + duty.every_s
            touch_alive_file(settings)
            stopping.wait(settings.dispatch_interval_s)


def _perform(duty: Duty, dispatch: Dispatch, last_trouble: str | None) -> str | None:
    """One duty's trouble must not keep the others from their turn. It is logged as it begins."""
    name = {"duty": duty.perform.__name__}
    try:
        duty.perform(dispatch)
    except Exception as error:
        server = "Postgres" if isinstance(error, OUTAGES) else "Redis"
        is_outage = isinstance(error, (*OUTAGES, *BROKER_OUTAGES))
        trouble = f"Can't reach {server}" if is_outage else "A duty failed"
        if trouble != last_trouble:
            logger.error(trouble, extra=name, exc_info=not is_outage)
        return trouble
    if last_trouble:
        logger.info("The duty works again", extra=name)
    return None
