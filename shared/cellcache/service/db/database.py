"""Connections to Postgres."""

import json
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from datetime import UTC, datetime

import pydantic_core
from sqlalchemy import create_engine, event, exc, func, make_url, select
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.orm import Session, sessionmaker

from cellcache.settings import Settings

OUTAGES = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError)
"""The errors after which the same work may succeed a little later."""

_MIN_IDLE_TIMEOUT_S = 5

# If the server vanishes, a query must fail within seconds rather than hang.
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
        event.listen(self.engine, "handle_error", _treat_disconnect_as_outage)
        self._idle_timeout_ms = round(1000 * max(settings.lease_s, _MIN_IDLE_TIMEOUT_S))
        self._sessions = sessionmaker(self.engine, expire_on_commit=False)

    def transaction(self) -> AbstractContextManager[Session]:
        """Open a transaction that commits when the block ends, or rolls back if it raises."""
        return self._sessions.begin()

    @contextmanager
    def locking(self) -> Iterator[Session]:
        """Open a transaction that will lock jobs. Postgres ends it if it stays idle for a lease.

        Without that timeout, a process that is paused or cut off in mid-transaction would keep
        those jobs locked against all other workers.
        """
        limit = ("idle_in_transaction_session_timeout", str(self._idle_timeout_ms))
        with self.transaction() as session:
            session.execute(select(func.set_config(*limit, True)))
            yield session

    def close(self) -> None:
        self.engine.dispose()


def _treat_disconnect_as_outage(context: ExceptionContext) -> Exception | None:
    """psycopg reports some disconnects, such as the idle timeout's, as other kinds of error."""
    if context.is_disconnect and not context.is_pre_ping:
        return exc.OperationalError(None, None, context.original_exception)
    return None


def _to_json(value: object) -> bytes:
    """Serialise a JSON column, which may hold pydantic models. Postgres's JSON has no NaN."""
    return pydantic_core.to_json(value, inf_nan_mode="null")


def database_now(session: Session) -> datetime:
    """Return the time on Postgres's clock, the only one that all processes share."""
    now: datetime = session.scalars(select(func.clock_timestamp())).one()
    return now.astimezone(UTC)
