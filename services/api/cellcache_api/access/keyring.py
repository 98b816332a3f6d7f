"""The keys that an API process knows. Checking one costs a hash, and no query."""

import asyncio
import hmac
import math
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from cellcache.service.access import keys
from cellcache.service.db.database import OUTAGES, Database
from cellcache.service.db.rows.access import KeyRow, KeyScope
from cellcache.settings import Settings, variable_name
from cellcache_api.access.caller import Caller


@dataclass(frozen=True)
class _Holder:
    digest: bytes
    caller: Caller


@dataclass(frozen=True)
class _Copy:
    revision: tuple[object, ...]
    holders: dict[str, _Holder]


class Keyring:
    """The environment's keys, and a copy of the stored ones that is a second old at most.

    While Postgres is away the last copy serves, so that Prometheus can still ask what is wrong.
    """

    def __init__(self, settings: Settings) -> None:
        variable = variable_name("api_keys")
        self._given = [
            _Holder(keys.digest_of(key), Caller(f"key {number} of {variable}", KeyScope.FULL))
            for number, key in enumerate(settings.api_keys, start=1)
        ]
        # Its own thread and connection, so that slow routes can't hold up everyone's entry.
        self._database = Database(settings)
        self._thread = ThreadPoolExecutor(1, "keyring")
        self._refreshing: asyncio.Task[None] | None = None
        self._copy: _Copy | None = None
        self._asked_at = -math.inf
        self._has_had_keys = bool(self._given)

    async def is_keyless(self) -> bool:
        """Whether there has never been a key. Revoking them all does not make it so."""
        if not self._has_had_keys:
            await self._stored()
        return not self._has_had_keys

    async def find(self, key: str) -> Caller | None:
        digest = keys.digest_of(key)
        found = [each for each in self._given if hmac.compare_digest(each.digest, digest)]
        if found:
            return found[0].caller
        holder = (await self._stored()).holders.get(keys.id_in(key))
        return holder.caller if holder and hmac.compare_digest(holder.digest, digest) else None

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
        self._database.close()

    async def _stored(self) -> _Copy:
        oldest = time.monotonic() - keys.TRUSTED_FOR_S
        while self._copy is None or self._asked_at <= oldest:
            # All who come meanwhile share one query, and so also its failure.
            if self._refreshing is None or self._refreshing.done():
                self._refreshing = asyncio.create_task(self._refresh())
            await asyncio.shield(self._refreshing)
        return self._copy

    async def _refresh(self) -> None:
        started = time.monotonic()
        self._copy = await asyncio.wrap_future(self._thread.submit(self._read))
        self._asked_at = started
        self._has_had_keys |= bool(self._copy.revision[0])

    def _read(self) -> _Copy:
        try:
            with self._database.transaction() as session:
                revision = keys.read_revision(session)
                if self._copy is not None and self._copy.revision == revision:
                    return self._copy
                return _Copy(revision, {row.id: _holder(row) for row in keys.list_keys(session)})
        except OUTAGES:
            if self._copy is None:
                raise
            return self._copy


def _holder(row: KeyRow) -> _Holder:
    caller = Caller(f"key {row.name} ({row.id})", KeyScope(row.scope), row.network, row.site)
    return _Holder(row.digest, caller)
