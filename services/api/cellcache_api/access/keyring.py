"""Authentication: the API keys that this process knows. Checking one needs no query."""

import asyncio
import hmac
import math
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from cellcache.service.access import keys
from cellcache.service.db.database import OUTAGES, Database
from cellcache.service.db.models import KeyRow, KeyScope
from cellcache.settings import Settings, variable_name


@dataclass(frozen=True)
class Caller:
    actor: str
    """The caller's name in the logs and the audit. It contains no part of the key's secret."""
    scope: KeyScope
    network: str | None = None
    site: str | None = None


@dataclass(frozen=True)
class _Entry:
    digest: bytes
    caller: Caller


@dataclass(frozen=True)
class _Snapshot:
    revision: tuple[object, ...]
    entries: dict[str, _Entry]


class Keyring:
    """The environment's keys, and a snapshot of the stored ones that is at most a second old.

    While Postgres is down, the last snapshot is used, so that Prometheus can still get in.
    """

    def __init__(self, settings: Settings) -> None:
        variable = variable_name("api_keys")
        self._from_environment = [
            _Entry(keys.digest_of(key), Caller(f"key {number} of {variable}", KeyScope.FULL))
            for number, key in enumerate(settings.api_keys, start=1)
        ]
        # With its own thread and connection, authentication can't be delayed by slow routes.
        self._database = Database(settings)
        self._thread = ThreadPoolExecutor(1, "keyring")
        self._refreshing: asyncio.Task[None] | None = None
        self._snapshot: _Snapshot | None = None
        self._refreshed_at = -math.inf
        self._has_had_keys = bool(self._from_environment)

    async def is_keyless(self) -> bool:
        """Whether no key has ever existed. Revoking all keys does not open the service again."""
        if not self._has_had_keys:
            await self._stored()
        return not self._has_had_keys

    async def find(self, key: str) -> Caller | None:
        digest = keys.digest_of(key)
        found = [
            each for each in self._from_environment if hmac.compare_digest(each.digest, digest)
        ]
        if found:
            return found[0].caller
        entry = (await self._stored()).entries.get(keys.id_in(key))
        return entry.caller if entry and hmac.compare_digest(entry.digest, digest) else None

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
        self._database.close()

    async def _stored(self) -> _Snapshot:
        oldest = time.monotonic() - keys.TRUSTED_FOR_S
        while self._snapshot is None or self._refreshed_at <= oldest:
            # Concurrent requests share one query, and so also its failure.
            if self._refreshing is None or self._refreshing.done():
                self._refreshing = asyncio.create_task(self._refresh())
            await asyncio.shield(self._refreshing)
        return self._snapshot

    async def _refresh(self) -> None:
        started = time.monotonic()
        self._snapshot = await asyncio.wrap_future(self._thread.submit(self._read))
        self._refreshed_at = started
        self._has_had_keys |= bool(self._snapshot.revision[0])

    def _read(self) -> _Snapshot:
        try:
            with self._database.transaction() as session:
                revision = keys.read_revision(session)
                if self._snapshot is not None and self._snapshot.revision == revision:
                    return self._snapshot
                return _Snapshot(revision, {row.id: _entry(row) for row in keys.list_keys(session)})
        except OUTAGES:
            if self._snapshot is None:
                raise
            return self._snapshot


def _entry(row: KeyRow) -> _Entry:
    caller = Caller(f"key {row.name} ({row.id})", KeyScope(row.scope), row.network, row.site)
    return _Entry(row.digest, caller)
