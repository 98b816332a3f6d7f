"""Turns database errors into a one-line message, for commands that fail instead of retrying."""

from collections.abc import Iterator
from contextlib import contextmanager

import psycopg
from sqlalchemy.exc import DBAPIError

from cellcache.errors import CellcacheError


@contextmanager
def explained_database_errors() -> Iterator[None]:
    try:
        yield
    except (DBAPIError, psycopg.Error) as error:
        cause = error.orig if isinstance(error, DBAPIError) else error
        reason = str(cause).partition("\n")[0]
        if isinstance(cause, psycopg.errors.UndefinedTable):
            reason += ". Run `cellcache migrate` first"
        raise CellcacheError(f"Cannot use Postgres: {reason}") from error
