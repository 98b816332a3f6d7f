"""A status for each way of going wrong, so that a script can tell whether to try again."""

from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus

import typer

from cellcache.client import JobFailedError, ServiceError, UnreachableError
from cellcache.errors import CellcacheError
from cellcache_cli.display import say

JOB_FAILED = 1
REFUSED = 2
UNAVAILABLE = 3


@contextmanager
def errors_as_statuses() -> Iterator[None]:
    try:
        yield
    except CellcacheError as error:
        say(f"Error: {error}", stderr=True)
        if isinstance(error, ServiceError) and error.status == HTTPStatus.UNAUTHORIZED:
            say("Give a key in CELLCACHE_KEY, or with --key.", stderr=True)
        raise typer.Exit(_status_of(error)) from None


def _status_of(error: CellcacheError) -> int:
    if isinstance(error, JobFailedError):
        return JOB_FAILED
    if isinstance(error, ServiceError):
        is_passing = error.status >= 500 or error.status == HTTPStatus.TOO_MANY_REQUESTS
        return UNAVAILABLE if is_passing else REFUSED
    return UNAVAILABLE if isinstance(error, UnreachableError) else REFUSED
