"""Every error, whatever raised it, as an RFC 9457 answer."""

import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from sqlalchemy.exc import DataError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from cellcache.errors import CellcacheError, InputError
from cellcache.formats.documents.parse import Fault, explain
from cellcache.formats.documents.problem_details import ProblemDetails
from cellcache.formats.limits import LimitError
from cellcache.store.database import OUTAGES
from cellcache.store.errors import ConflictError, ErasedError, NotFoundError

logger = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
RETRY_AFTER_S = 5

# The first that fits is taken.
_ANSWERS: tuple[tuple[type[CellcacheError], int, str], ...] = (
    (LimitError, 413, "limit_exceeded"),
    (InputError, 422, "invalid_input"),
    (NotFoundError, 404, "not_found"),
    (ConflictError, 409, "conflict"),
    (ErasedError, 410, "erased"),
    (CellcacheError, 500, "failed"),
)
_HEADERS = {
    401: {"WWW-Authenticate": "Bearer"},
    429: {"Retry-After": str(RETRY_AFTER_S)},
    503: {"Retry-After": str(RETRY_AFTER_S)},
}


class ProblemError(Exception):
    """Answers with this very problem. Outside the API, raise a `CellcacheError` instead."""

    def __init__(self, problem: ProblemDetails) -> None:
        super().__init__(problem.detail)
        self.problem = problem


def problem(status: int, code: str, detail: str, place: str | None = None) -> ProblemDetails:
    return ProblemDetails(
        title=HTTPStatus(status).phrase,
        status=status,
        code=code,
        detail=_encodable(detail),
        place=_encodable(place) if place else None,
    )


def problem_of(error: Exception) -> ProblemDetails:
    if isinstance(error, ProblemError):
        return error.problem
    if isinstance(error, RequestValidationError):
        error = _explain(error.errors())
    for kind, status, code in _ANSWERS:
        if isinstance(error, kind):
            return problem(status, code, str(error), getattr(error, "place", None))
    if isinstance(error, HTTPException):
        status = error.status_code
        return problem(status, HTTPStatus(status).name.lower(), error.detail)
    if isinstance(error, ClientDisconnect):
        return problem(400, "incomplete_body", "The connection closed before the body had come.")
    if isinstance(error, OUTAGES):
        return problem(503, "database_unavailable", "Postgres can't be reached. Try again shortly.")
    if isinstance(error, DataError):
        reason = "holds a value that can't be stored, such as a NUL character or a huge number"
        return problem_of(InputError("request", reason))
    logger.error("A request failed", exc_info=error)
    return problem(500, "internal_error", "A fault in cellcache. The API's log has the traceback.")


def problem_response(details: ProblemDetails, headers: Mapping[str, str] | None = None) -> Response:
    return Response(
        details.model_dump_json(exclude_none=True),
        details.status,
        {**_HEADERS.get(details.status, {}), **(headers or {})},
        MEDIA_TYPE,
    )


def answer_errors_as_problems(app: FastAPI) -> None:
    expected = (CellcacheError, ProblemError, RequestValidationError, HTTPException)
    for kind in (*expected, ClientDisconnect, DataError, *OUTAGES, Exception):
        app.add_exception_handler(kind, _answer)


async def _answer(_: Request, error: Exception) -> Response:
    headers = error.headers if isinstance(error, HTTPException) else None
    return problem_response(problem_of(error), headers)


def _explain(faults: Sequence[Fault]) -> CellcacheError:
    """Ids are opaque, so one that is no UUID is as unknown as any other."""
    for fault in faults:
        if fault["loc"][0] == "path" and fault["type"].startswith("uuid"):
            return NotFoundError(f"Nothing has the id {fault['input']!r}.")
    return explain([{**fault, "loc": fault["loc"][1:]} for fault in faults], None)


def _encodable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()
