"""Connections to Postgres."""

import json
from contextlib import AbstractContextManager

import pydantic_core
from sqlalchemy import create_engine, exc, make_url
from sqlalchemy.orm import Session, sessionmaker

from cellcache.settings import Settings

OUTAGES = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError)
"""The errors after which the same work may succeed a little later."""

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
        self._sessions = sessionmaker(self.engine, expire_on_commit=False)

    def transaction(self) -> AbstractContextManager[Session]:
        """Commits when the block ends, or rolls back if it raises."""
        return self._sessions.begin()

    def close(self) -> None:
        self.engine.dispose()


def _to_json(value: object) -> bytes:
    """JSON columns take pydantic models as they are. Postgres has no NaN in JSON."""
    return pydantic_core.to_json(value, inf_nan_mode="null")
