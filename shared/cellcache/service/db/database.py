"""Connections to Postgres."""

import json
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

import pydantic_core
from sqlalchemy import create_engine, event, exc, func, make_url, select
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.orm import Session, sessionmaker

from cellcache.settings import Settings

OUTAGES = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError)
"""The errors after which the same work may succeed a little later."""

_LEAST_SILENCE_S = 5

# A server that has vanished must show as an error within seconds, and not as a hang.
_CONNECTION_DEFAULTS = {
    "application_name": "cellcache",
    "client_encoding": "utf8",
    "connect_timeout": "3",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
}


class Database:
    """A pool of connections, opened as they are needed. Each process makes its own."""

    def __init__(self, settings: Settings) -> None:
        url = make_url(settings.database_url)
        self.engine = create_engine(
            url,
            connect_args={
                name: value for name, value in _CONNECTION_DEFAULTS.items() if name not in url.query
            },
            pool_pre_ping=True,
            pool_size=5,
            max_overflow=15,
            pool_timeout=10,
            hide_parameters=True,
            json_serializer=_to_json,
            json_deserializer=json.loads,
        )
        event.listen(self.engine, "handle_error", _class_disconnects_as_outages)
        self._longest_silence_ms = round(1000 * max(settings.lease_s, _LEAST_SILENCE_S))
        self._sessions = sessionmaker(self.engine, expire_on_commit=False)

    def transaction(self) -> AbstractContextManager[Session]:
        """Commits when the block ends, or rolls back if it raises."""
        return self._sessions.begin()

    @contextmanager
    def locking(self) -> Iterator[Session]:
        """A transaction that locks jobs. Postgres ends it if we fall silent for a whole lease.

        Otherwise a process that is paused or cut off halfway would keep those jobs from all others.
        """
        limit = ("idle_in_transaction_session_timeout", str(self._longest_silence_ms))
        with self.transaction() as session:
            session.execute(select(func.set_config(*limit, True)))
            yield session

    def close(self) -> None:
        self.engine.dispose()


def _class_disconnects_as_outages(context: ExceptionContext) -> Exception | None:
    """psycopg files some, such as the end of a silent transaction, under other classes."""
    if context.is_disconnect and not context.is_pre_ping:
        return exc.OperationalError(None, None, context.original_exception)
    return None


def _to_json(value: object) -> bytes:
    """JSON columns take pydantic models as they are. Postgres has no NaN in JSON."""
    return pydantic_core.to_json(value, inf_nan_mode="null")
