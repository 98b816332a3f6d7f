"""Streaming a table of any length as JSON or as CSV."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Annotated, Any, Literal, TypeAlias

import pydantic_core
from fastapi import Depends, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

from cellcache_api.http.openapi import Responses

Batch: TypeAlias = Mapping[str, list[Any]]
"""Some rows, as equally long columns."""
TableFormat: TypeAlias = Literal["json", "csv"]

_MEDIA_TYPES = {"json": "application/json", "csv": "text/csv"}


async def _table_format(
    request: Request,
    chosen: Annotated[
        TableFormat | None, Query(alias="format", description="Overrides the `Accept` header.")
    ] = None,
) -> TableFormat:
    accept = request.headers.get("accept", "")
    prefers_csv = _rank(accept, "text/csv") > _rank(accept, "application/json")
    return chosen or ("csv" if prefers_csv else "json")


WantedFormat = Annotated[TableFormat, Depends(_table_format)]


def table_answer(table: type[BaseModel]) -> Responses:
    """Describe the response of a route that returns `table_response`, for OpenAPI."""
    return {200: {"model": table, "content": {"text/csv": {"schema": {"type": "string"}}}}}


def table_response(
    table: type[BaseModel],
    batches: Callable[[], Iterable[Batch]],
    wanted: TableFormat,
    file_stem: str,
    columns: list[str] | None = None,
) -> Response:
    """Stream a table. For JSON, `batches` is called once for each column.

    `file_stem` goes into a header unescaped, so it must not contain a user's text.
    """
    columns = columns or list(table.model_fields)
    headers = {"Vary": "Accept"}
    if wanted == "csv":
        headers["Content-Disposition"] = f'attachment; filename="{file_stem}.csv"'
    chunks = _as_csv(columns, batches()) if wanted == "csv" else _as_json(columns, batches)
    return StreamingResponse(chunks, headers=headers, media_type=_MEDIA_TYPES[wanted])


def _as_json(columns: list[str], batches: Callable[[], Iterable[Batch]]) -> Iterator[bytes]:
    pending = b"{"
    for column in columns:
        pending += b'"%s":[' % column.encode()
        comma = b""
        for batch in batches():
            if batch[column]:
                yield pending + comma + pydantic_core.to_json(batch[column])[1:-1]
                pending, comma = b"", b","
        pending += b"],"
    yield pending.removesuffix(b",") + b"}"


def _as_csv(columns: list[str], batches: Iterable[Batch]) -> Iterator[bytes]:
    import polars as pl

    from cellcache.readers.csv_writer import csv_chunks

    yield ",".join(columns).encode() + b"\n"
    for batch in batches:
        yield from csv_chunks(pl.DataFrame(dict(batch)).select(columns), header=False)


def _rank(accept: str, media_type: str) -> tuple[float, int]:
    """Return the quality that the `Accept` header gives a type, and how specifically it matches."""
    patterns = ["*/*", f"{media_type.partition('/')[0]}/*", media_type]
    exactness, quality = -1, 0.0
    for entry in accept.lower().replace(" ", "").split(","):
        pattern, *options = entry.split(";")
        if pattern in patterns and patterns.index(pattern) > exactness:
            exactness = patterns.index(pattern)
            quality = next((_quality(each) for each in options if each.startswith("q=")), 1.0)
    return (quality, exactness) if quality > 0 else (0.0, -1)


def _quality(option: str) -> float:
    try:
        return float(option.removeprefix("q="))
    except ValueError:
        return 1.0
