"""A table inside a document, as an object of equally long arrays, or a polars frame."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from numbers import Real
from typing import Any

import polars as pl

from cellcache.errors import InputError, quote_raw
from cellcache.readers.formats.json_tables import check_lengths, text_column
from cellcache.readers.kinds import TableKind
from cellcache.readers.raw_table import Head, RawTable, fetch_from


@dataclass(eq=False)
class InlineRawTable(RawTable):
    def place(self, row_number: int, column: int | None = None) -> str:
        key = "" if column is None else f".{self.heading(column)}"
        return f"{self.name}{key}[{row_number}]"


def open_inline(
    table: Mapping[str, Sequence[Any]] | pl.DataFrame, kind: TableKind, place: str
) -> RawTable:
    if isinstance(table, pl.DataFrame):
        frame = table.select(c.name for c in kind.columns if c.name in table)
    else:
        frame = _frame(table, kind, place)
    return InlineRawTable(place, Head(frame.columns, frame.width, 0, []), fetch_from(frame, 0))


def _frame(table: Mapping[str, Sequence[Any]], kind: TableKind, place: str) -> pl.DataFrame:
    """Unlike a file's headings, the keys must match exactly, and unknown ones are refused."""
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
    for value_type in types:
        if value_type is bool or not issubclass(value_type, str | Real | date):
            row = next(i for i, value in enumerate(values) if type(value) is value_type)
            reason = f"{quote_raw(values[row])} is no text or number"
            raise InputError(f"{place}.{key}[{row}]", reason)
    if len(types) == 1 and types <= {str, int, float}:
        dtype = {str: pl.String, int: pl.Int64, float: pl.Float64}[types.pop()]
        with suppress(OverflowError, TypeError, UnicodeEncodeError):
            return pl.Series(key, list(values), dtype=dtype)
    return text_column(key, [_plain(value) for value in values])


def _plain(value: Any) -> Any:
    if isinstance(value, date):
        return value.isoformat()
    return value.item() if hasattr(value, "item") else value
