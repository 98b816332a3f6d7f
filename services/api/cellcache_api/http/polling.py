"""Small reads that come by the hundred. They share one thread, one connection and their queries."""

import asyncio
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Generic, TypeVar

from sqlalchemy import Connection

from cellcache.service.db.database import OUTAGES, Database

Key = TypeVar("Key")
Value = TypeVar("Value")


class BatchedReads(Generic[Key, Value]):
    """Answers all who asked during one query with the next one, so no answer is stale."""

    def __init__(
        self, database: Database, query: Callable[[Connection, set[Key]], Mapping[Key, Value]]
    ) -> None:
        self._database = database
        self._query = query
        self._thread = ThreadPoolExecutor(1, query.__name__)
        self._connection: Connection | None = None
        self._one_at_a_time = asyncio.Lock()
        self._wanted: set[Key] = set()
        self._next: asyncio.Task[Mapping[Key, Value]] | None = None

    async def find(self, key: Key) -> Value | None:
        self._wanted.add(key)
        if self._next is None:
            self._next = asyncio.create_task(self._read_wanted())
        return (await asyncio.shield(self._next)).get(key)

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
        self._disconnect()

    async def _read_wanted(self) -> Mapping[Key, Value]:
        async with self._one_at_a_time:
            wanted, self._wanted, self._next = self._wanted, set(), None
            return await asyncio.wrap_future(self._thread.submit(self._read, wanted))

    def _read(self, keys: set[Key]) -> Mapping[Key, Value]:
        if self._connection is not None:
            # It may date from before a restart of Postgres.
            with suppress(*OUTAGES):
                return self._query(self._connected(), keys)
        return self._query(self._connected(), keys)

    def _connected(self) -> Connection:
        """Kept open and outside any transaction, so that a read costs one round trip, not four."""
        if self._connection is None or self._connection.invalidated:
            self._disconnect()
            connection = self._database.engine.connect()
            self._connection = connection.execution_options(isolation_level="AUTOCOMMIT")
        return self._connection

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None
