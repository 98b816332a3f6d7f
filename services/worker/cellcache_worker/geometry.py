"""A job's utility tables: from Redis, or else computed here with the help of idle workers.

The job posts a call for help, and works through the parts itself. A worker that answers passes
the call on and takes parts too. If none does, the job just does them all.
"""

import logging
from collections.abc import Callable
from contextlib import closing, suppress
from typing import TYPE_CHECKING
from uuid import uuid4

from celery import Celery
from redis import RedisError

from cellcache.errors import CancelledError
from cellcache.schemas.policy import Progress
from cellcache.service.jobs.broker import BROKER_OUTAGES, open_redis
from cellcache.settings import Settings

# The worker's parent imports this module before it forks, so the numerical ones load later.
if TYPE_CHECKING:
    from cellcache.network.network import UtilityTables
    from cellcache.network.tables import TableRequest

logger = logging.getLogger(__name__)

_TASK = "cellcache.geometry_parts"
_CALL_PREFIX = "cellcache:geometry-call:"
# The job renews its call as it works, so this is how long helpers outlive a job that has died.
_CALL_EXPIRY_S = 60
_FEWEST_PARTS_TO_SHARE = 4
_PUBLISH_TIMEOUT_S = 2


def register_tasks(app: Celery, settings: Settings) -> None:
    def geometry_parts(call: str, helpers_wanted: int) -> None:
        with closing(SharedGeometry(settings, app)) as geometry:
            geometry.answer(call, helpers_wanted)

    app.task(geometry_parts, name=_TASK, shared=False)


class SharedGeometry:
    def __init__(self, settings: Settings, app: Celery) -> None:
        from cellcache_worker.table_cache import TableCache

        self._redis = open_redis(settings)
        self._cache = TableCache(self._redis, settings.table_cache_expiry_s)
        self._app = app

    def table_source(
        self, on_progress: Callable[[Progress], None], is_cancelled: Callable[[], bool]
    ) -> Callable[["TableRequest"], "UtilityTables"]:
        return lambda request: self._tables(request, on_progress, is_cancelled)

    def answer(self, call: str, helpers_wanted: int) -> None:
        """Compute parts for another job, for as long as its call stands."""
        from cellcache.network.tables import TableRequest

        def check_call(_fraction: float) -> None:
            if not self._redis.exists(call):
                raise CancelledError("The job needs no more help.")

        with suppress(CancelledError, RedisError):
            described = self._redis.get(call)
            if described is None:
                return
            if helpers_wanted > 1:
                self._publish(call, helpers_wanted - 1)
            request = TableRequest.from_json(described)
            logger.info("Helping with geometry", extra={"tables": request.key})
            self._cache.contribute(request, check_call)

    def close(self) -> None:
        self._redis.close()

    def _tables(
        self,
        request: "TableRequest",
        on_progress: Callable[[Progress], None],
        is_cancelled: Callable[[], bool],
    ) -> "UtilityTables":
        call, is_posted = f"{_CALL_PREFIX}{uuid4().hex}", False

        def post_call(missing_parts: int) -> None:
            nonlocal is_posted
            if missing_parts >= _FEWEST_PARTS_TO_SHARE:
                with suppress(RedisError):
                    is_posted = bool(self._redis.set(call, request.to_json(), ex=_CALL_EXPIRY_S))
                    self._publish(call, missing_parts - 1)

        def report(fraction: float) -> None:
            nonlocal is_posted
            if is_cancelled():
                raise CancelledError("The work was cancelled.")
            on_progress(Progress(stage="geometry", fraction=fraction))
            try:
                is_posted = is_posted and bool(self._redis.expire(call, _CALL_EXPIRY_S))
            except RedisError:
                is_posted = False

        try:
            return self._cache.tables(request, report, post_call)
        finally:
            if is_posted:
                with suppress(RedisError):
                    self._redis.delete(call)

    def _publish(self, call: str, helpers_wanted: int) -> None:
        options = {"socket_timeout": _PUBLISH_TIMEOUT_S, "max_retries": 0}
        with (
            suppress(*BROKER_OUTAGES),
            self._app.connection_for_write(transport_options=options) as connection,
        ):
            self._app.send_task(_TASK, args=[call, helpers_wanted], connection=connection)
