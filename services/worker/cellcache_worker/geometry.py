"""Utility tables, cached in Redis and computed by all idle workers together.

Tables are stored in parts. A worker that needs them claims and computes each missing part, and
waits only for the parts that another worker is computing right now. A claim expires soon after its
holder dies. For a large network, the job also asks idle workers to help, but never waits for them
to start. Redis only saves time: whatever it can't provide is computed locally.
"""

import hashlib
import io
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields
from threading import Event, Thread
from typing import TypeVar, cast
from uuid import uuid4

import numpy as np
from celery import Celery
from redis import Redis, RedisError

from cellcache.errors import CancelledError
from cellcache.network.network import UtilityTables
from cellcache.network.tables import (
    OnFraction,
    TableRequest,
    compute_part,
    for_each_part,
    join_parts,
    prepare_parts,
)
from cellcache.schemas.policy import Progress
from cellcache.service.jobs.broker import BROKER_OUTAGES, COUNTERS_KEY, GEOMETRY_TASK, open_redis
from cellcache.settings import Settings

logger = logging.getLogger(__name__)

Answer = TypeVar("Answer")

# Raise the version when `_encode_part` changes.
_PART_PREFIX = "cellcache:tables:v1:"
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_POLL_S = 0.05
# A worker that is alive but stuck renews its claim for ever, so the wait needs a limit.
_MAX_LEASES_TO_WAIT = 12

_HELP_PREFIX = "cellcache:geometry-call:"
# A job renews its request for help as it works. If it dies, the others stop within this time.
_HELP_EXPIRY_S = 60
_FEWEST_PARTS_TO_SHARE = 4
_PUBLISH_TIMEOUT_S = 2


class SharedGeometry:
    """Gets a job's tables from the cache, with help from idle workers for the missing parts.

    The request for help is a Redis key and one Celery message. Each worker that takes the message
    sends another, until there are as many workers as parts.
    """

    def __init__(self, settings: Settings, app: Celery) -> None:
        self._redis = open_redis(settings)
        self._cache = TableCache(self._redis, settings.table_cache_expiry_s)
        self._app = app

    def tables(
        self,
        request: TableRequest,
        on_progress: Callable[[Progress], None],
        is_cancelled: Callable[[], bool],
    ) -> UtilityTables:
        key, has_asked = f"{_HELP_PREFIX}{uuid4().hex}", False

        def ask_for_help(missing_parts: int) -> None:
            nonlocal has_asked
            if missing_parts >= _FEWEST_PARTS_TO_SHARE:
                with suppress(RedisError):
                    has_asked = bool(self._redis.set(key, request.to_json(), ex=_HELP_EXPIRY_S))
                    self._publish(key, missing_parts - 1)

        def report(fraction: float) -> None:
            nonlocal has_asked
            if is_cancelled():
                raise CancelledError("The work was cancelled.")
            on_progress(Progress(stage="geometry", fraction=fraction))
            try:
                has_asked = has_asked and bool(self._redis.expire(key, _HELP_EXPIRY_S))
            except RedisError:
                has_asked = False

        try:
            return self._cache.tables(request, report, ask_for_help)
        finally:
            if has_asked:
                with suppress(RedisError):
                    self._redis.delete(key)

    def help_with(self, key: str, workers_wanted: int) -> None:
        """Compute parts for another worker's job, for as long as its request `key` exists."""

        def stop_if_withdrawn(_fraction: float) -> None:
            if not self._redis.exists(key):
                raise CancelledError("The job needs no more help.")

        with suppress(CancelledError, RedisError):
            if (stored := self._redis.get(key)) is None:
                return
            if workers_wanted > 1:
                self._publish(key, workers_wanted - 1)
            request = TableRequest.from_json(stored)
            logger.info("Helping with geometry", extra={"tables": request.key})
            _Lookup(self._cache, request, stop_if_withdrawn).compute_unclaimed()

    def close(self) -> None:
        self._redis.close()

    def _publish(self, key: str, workers_wanted: int) -> None:
        options = {"socket_timeout": _PUBLISH_TIMEOUT_S, "max_retries": 0}
        with (
            suppress(*BROKER_OUTAGES),
            self._app.connection_for_write(transport_options=options) as connection,
        ):
            self._app.send_task(GEOMETRY_TASK, args=[key, workers_wanted], connection=connection)


@dataclass(frozen=True)
class TableCache:
    redis: Redis
    expiry_s: float = 24 * 3600
    """Counted from the last use."""
    lease_s: float = 5

    def tables(
        self,
        request: TableRequest,
        on_progress: OnFraction = lambda fraction: None,
        on_miss: Callable[[int], None] = lambda missing_parts: None,
    ) -> UtilityTables:
        """Return the tables. `on_progress` is called from any thread, and may raise to stop."""
        lookup = _Lookup(self, request, on_progress)
        lookup.fetch(lookup.missing)
        lookup.count("misses" if lookup.missing else "hits")
        if lookup.missing:
            on_miss(len(lookup.missing))
            lookup.compute_unclaimed()
            lookup.wait_for_the_rest()
        return join_parts([lookup.parts[part] for part in range(request.part_count)])


class _Lookup:
    """The parts that one caller has collected so far for one request."""

    def __init__(self, cache: TableCache, request: TableRequest, on_progress: OnFraction) -> None:
        self.parts: dict[int, UtilityTables] = {}
        self._cache = cache
        self._request = request
        self._on_progress = on_progress
        self._names = [f"{_PART_PREFIX}{request.key}:{part}" for part in range(request.part_count)]
        self._expiry_ms = max(1, round(cache.expiry_s * 1000))
        self._has_redis_failed = False

    @property
    def missing(self) -> list[int]:
        return [part for part in range(len(self._names)) if part not in self.parts]

    def fetch(self, parts: list[int]) -> None:
        """Read those of `parts` that are stored and undamaged, and renew their expiry."""
        names = [self._names[part] for part in parts]

        def read(redis: Redis) -> list[bytes | None]:
            # MGET answers nil, not an error, for a key that holds something else.
            batch = redis.pipeline(transaction=False)
            batch.mget(names)
            for name in names:
                batch.pexpire(name, self._expiry_ms)
            return cast(list[bytes | None], batch.execute(raise_on_error=False)[0])

        found = self._try_redis(read, None)
        for part, stored in zip(parts, found if isinstance(found, list) else (), strict=False):
            if stored is not None and (tables := _decode_part(self._names[part], stored)):
                self.parts[part] = tables

    def count(self, event: str) -> None:
        self._try_redis(lambda redis: redis.hincrby(COUNTERS_KEY, event), 0)

    def compute_unclaimed(self) -> None:
        prepare_parts(self._request, self._report)
        for_each_part(self.missing, self._compute_if_unclaimed)

    def wait_for_the_rest(self) -> None:
        give_up_at = time.monotonic() + _MAX_LEASES_TO_WAIT * self._cache.lease_s
        while self.missing:
            time.sleep(_POLL_S)
            self.fetch(self.missing)
            keeps_waiting = time.monotonic() < give_up_at
            for_each_part(
                self.missing, self._compute_if_unclaimed if keeps_waiting else self._compute
            )
        self._report()

    def _compute_if_unclaimed(self, part: int) -> None:
        self._report()
        with self._claim(part) as is_mine:
            if is_mine:
                # The previous holder may have stored the part since the last fetch.
                self.fetch([part])
                if part not in self.parts:
                    self._compute(part)

    def _compute(self, part: int) -> None:
        self._report()
        self.parts[part] = compute_part(self._request, part)
        stored = _encode_part(self._names[part], self.parts[part])
        self._try_redis(
            lambda redis: redis.set(self._names[part], stored, px=self._expiry_ms), None
        )
        self.count("computed")
        logger.debug("Computed geometry", extra={"tables": self._request.key, "piece": part})

    @contextmanager
    def _claim(self, part: int) -> Iterator[bool]:
        """Try to claim a part. Two holders would only repeat work, so no owner token is needed."""
        name, lease_ms = f"{self._names[part]}:claim", round(self._cache.lease_s * 1000)
        if not self._try_redis(lambda redis: bool(redis.set(name, "", nx=True, px=lease_ms)), True):
            yield False
            return
        released = Event()

        def renew() -> None:
            while not released.wait(self._cache.lease_s / 4):
                with suppress(RedisError):
                    self._cache.redis.pexpire(name, lease_ms)

        Thread(target=renew, name="cellcache-claim", daemon=True).start()
        try:
            yield True
        finally:
            released.set()
            self._try_redis(lambda redis: redis.delete(name), 0)

    def _report(self) -> None:
        self._on_progress(len(self.parts) / len(self._names))

    def _try_redis(self, command: Callable[[Redis], Answer], default: Answer) -> Answer:
        """Run a command. After one failure, Redis is skipped, as each try could cost a timeout."""
        if not self._has_redis_failed:
            try:
                return command(self._cache.redis)
            except RedisError as error:
                self._has_redis_failed = True
                logger.warning("Going on without the table cache", extra={"cause": str(error)})
        return default


def _encode_part(name: str, tables: UtilityTables) -> bytes:
    """Serialise a part as a checksum and `.npy` arrays. The checksum also covers its key."""
    payload = io.BytesIO()
    for field in fields(UtilityTables):
        np.save(payload, getattr(tables, field.name), allow_pickle=False)
    return _checksum(name, payload.getvalue()) + payload.getvalue()


def _decode_part(name: str, stored: bytes) -> UtilityTables | None:
    """Returns None if the part is damaged, or was stored for another key."""
    checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    if checksum != _checksum(name, payload):
        return None
    stream = io.BytesIO(payload)
    site_count, *arrays = (np.load(stream, allow_pickle=False) for _ in fields(UtilityTables))
    return UtilityTables(int(site_count), *arrays)


def _checksum(name: str, payload: bytes) -> bytes:
    digest = hashlib.sha256(name.encode())
    digest.update(payload)
    return digest.digest()
