"""Utility tables in Redis, shared by all workers.

Tables are stored part by part. Whoever needs them claims and computes the parts that nobody has,
and waits only for those that another is computing just now. So workers that miss together share
the work, and none ever waits for a task that has yet to start. A claim lapses soon after its
holder dies. Nothing here is needed for a right answer: what Redis can't give is computed.
"""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from threading import Event, Thread
from typing import TypeVar, cast

from redis import Redis, RedisError

from cellcache.network.network import UtilityTables
from cellcache.network.tables import (
    OnFraction,
    TableRequest,
    compute_part,
    for_each_part,
    join_parts,
    prepare_parts,
)
from cellcache.service.geometry.table_counters import COUNTERS_KEY
from cellcache.service.geometry.table_parts import FORMAT_VERSION, decode_part, encode_part

logger = logging.getLogger(__name__)

Answer = TypeVar("Answer")

_PREFIX = f"cellcache:tables:v{FORMAT_VERSION}:"
_POLL_S = 0.05
# A holder that is stuck, yet alive, renews its claim for ever. This many leases are enough.
_PATIENCE_LEASES = 12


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
        """`on_progress` is told the share that is done, from any thread, and may raise to stop."""
        entry = _Entry(self, request, on_progress)
        entry.fetch(entry.missing)
        entry.count("misses" if entry.missing else "hits")
        if entry.missing:
            on_miss(len(entry.missing))
            entry.compute_unclaimed()
            entry.wait_for_the_rest()
        return join_parts([entry.parts[part] for part in range(request.part_count)])

    def contribute(self, request: TableRequest, on_progress: OnFraction) -> None:
        """Compute the parts that nobody has or is computing, for others to use."""
        _Entry(self, request, on_progress).compute_unclaimed()


class _Entry:
    """One caller's view of one request's tables."""

    def __init__(self, cache: TableCache, request: TableRequest, on_progress: OnFraction) -> None:
        self.parts: dict[int, UtilityTables] = {}
        self._cache = cache
        self._request = request
        self._on_progress = on_progress
        self._names = [f"{_PREFIX}{request.key}:{part}" for part in range(request.part_count)]
        self._expiry_ms = max(1, round(cache.expiry_s * 1000))
        self._is_redis_away = False

    @property
    def missing(self) -> list[int]:
        return [part for part in range(len(self._names)) if part not in self.parts]

    def fetch(self, parts: list[int]) -> None:
        """Take those of `parts` that are there and sound, and put off their expiry."""
        names = [self._names[part] for part in parts]

        def read(redis: Redis) -> list[bytes | None]:
            # MGET answers nil, not an error, for a key that holds something else.
            batch = redis.pipeline(transaction=False)
            batch.mget(names)
            for name in names:
                batch.pexpire(name, self._expiry_ms)
            return cast(list[bytes | None], batch.execute(raise_on_error=False)[0])

        found = self._ask(read, None)
        for part, stored in zip(parts, found if isinstance(found, list) else (), strict=False):
            if stored is not None and (tables := decode_part(self._names[part], stored)):
                self.parts[part] = tables

    def count(self, event: str) -> None:
        self._ask(lambda redis: redis.hincrby(COUNTERS_KEY, event), 0)

    def compute_unclaimed(self) -> None:
        prepare_parts(self._request, self._report)
        for_each_part(self.missing, self._compute_if_unclaimed)

    def wait_for_the_rest(self) -> None:
        give_up_at = time.monotonic() + _PATIENCE_LEASES * self._cache.lease_s
        while self.missing:
            time.sleep(_POLL_S)
            self.fetch(self.missing)
            is_patient = time.monotonic() < give_up_at
            for_each_part(self.missing, self._compute_if_unclaimed if is_patient else self._compute)
        self._report()

    def _compute_if_unclaimed(self, part: int) -> None:
        self._report()
        with self._claim(part) as is_mine:
            if is_mine:
                # Its last holder may have finished it since we looked.
                self.fetch([part])
                if part not in self.parts:
                    self._compute(part)

    def _compute(self, part: int) -> None:
        self._report()
        self.parts[part] = compute_part(self._request, part)
        stored = encode_part(self._names[part], self.parts[part])
        self._ask(lambda redis: redis.set(self._names[part], stored, px=self._expiry_ms), None)
        self.count("computed")
        logger.debug("Computed geometry", extra={"tables": self._request.key, "piece": part})

    @contextmanager
    def _claim(self, part: int) -> Iterator[bool]:
        """Two holders would only do the same work twice, so a claim needs no owner's token."""
        name, lease_ms = f"{self._names[part]}:claim", round(self._cache.lease_s * 1000)
        if not self._ask(lambda redis: bool(redis.set(name, "", nx=True, px=lease_ms)), True):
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
            self._ask(lambda redis: redis.delete(name), 0)

    def _report(self) -> None:
        self._on_progress(len(self.parts) / len(self._names))

    def _ask(self, command: Callable[[Redis], Answer], otherwise: Answer) -> Answer:
        """After one failure Redis is left alone, as each try could cost a timeout."""
        if not self._is_redis_away:
            try:
                return command(self._cache.redis)
            except RedisError as error:
                self._is_redis_away = True
                logger.warning("Going on without the table cache", extra={"cause": str(error)})
        return otherwise
