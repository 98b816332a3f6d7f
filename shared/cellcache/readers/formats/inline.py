"""A table that is written out in a document, as an object of equally long arrays."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from numbers import Real
from typing import Any

import polars as pl

from cellcache.errors import InputError
from cellcache.readers.formats.json_tables import check_lengths, text_column
from cellcache.readers.kinds import TableKind
from cellcache.readers.layout.header import Start
from cellcache.readers.raw_table import Body, as_batch
from cellcache.readers.values.raw_column import shown


@dataclass(eq=False)
class InlineBody(Body):
    def place(self, row_number: int, column: int | None = None) -> str:
        key = "" if column is None else f".{self.heading(column)}"
        return f"{self.name}{key}[{row_number}]"


def open_inline(
    table: Mapping[str, Sequence[Any]] | pl.DataFrame, kind: TableKind, place: str
) -> Body:
    if isinstance(table, pl.DataFrame):
        frame = table.select(c.name for c in kind.columns if c.name in table)
    else:
        frame = _frame(table, kind, place)

    def fetch(columns: Sequence[int], _: int) -> Iterator[pl.DataFrame]:
        yield as_batch(frame[:, list(columns)], columns, 0)

    return InlineBody(place, Start(frame.columns, frame.width, 0, []), fetch)


def _frame(table: Mapping[str, Sequence[Any]], kind: TableKind, place: str) -> pl.DataFrame:
    """Its keys are the document's, so they are exact, and unknown ones are refused."""
    names = [column.name for column in kind.columns]
    for key, values in table.items():
        if key not in names:
            raise InputError(f"{place}.{key}", f"unknown column; there are {', '.join(names)}")
        if isinstance(values, str | Mapping) or not hasattr(values, "__len__"):
            raise InputError(f"{place}.{key}", "must be an array, with one value for each row")
    check_lengths(table, place)
    return pl.DataFrame([_column(key, values, place) for key, values in table.items()])


def _column(key: str, values: Sequence[Any], place: str) -> pl.Series:
    types = set(map(type, values)) - {type(None)}
    for odd in types:
        if odd is bool or not issubclass(odd, str | Real | date):
            row = next(i for i, value in enumerate(values) if type(value) is odd)
            raise InputError(f"{place}.{key}[{row}]", f"{shown(values[row])} is no text or number")
    if len(types) == 1 and types <= {str, int, float}:
        dtype = {str: pl.String, int: pl.Int64, float: pl.Float64}[types.pop()]
        with suppress(OverflowError, TypeError, UnicodeEncodeError):
            return pl.Series(key, list(values), dtype=dtype)
    return text_column(key, [_plain(value) for value in values])


def _plain(value: Any) -> Any:
    if isinstance(value, date):
        return value.isoformat()
    return value.item() if hasattr(value, "item") else value
