"""JSON values as a table's cells."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from cellcache.errors import InputError


def parse_json(text: str, name: str, first_row: int = 1) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        place = f"{name}, row {first_row + error.lineno - 1}, character {error.colno}"
        hint = "; is the file cut off?" if not text[error.pos :].strip() else ""
        raise InputError(place, f"is not valid JSON: {error.msg}{hint}") from None
    except (RecursionError, ValueError):
        raise InputError(name, "has JSON that is nested too deeply, or a number too long") from None


def cell_text(value: object) -> str | None:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, float) and math.isfinite(value):
        is_exact = abs(value) < 2**53
        return f"{value:.16E}" if not is_exact else str(int(value) if value.is_integer() else value)
    return json.dumps(value, default=str)


def text_column(name: str, values: Sequence[object]) -> pl.Series:
    texts = [cell_text(value) for value in values]
    try:
        return pl.Series(name, texts, dtype=pl.String)
    except UnicodeEncodeError:
        # JSON can spell half of a surrogate pair, which is no character.
        name = _whole_characters(name)
        return pl.Series(name, [t and _whole_characters(t) for t in texts], dtype=pl.String)


def _whole_characters(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()


def flattened(record: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """An inner object's fields get keys such as `position.lat`."""
    for key, value in record.items():
        if isinstance(value, dict) and prefix.count(".") < 3:
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield _whole_characters(prefix + key), value


def records_frame(records: Sequence[Mapping[str, Any]], name: str) -> pl.DataFrame:
    flat = [dict(flattened(record)) for record in records]
    keys = dict.fromkeys(key for record in flat for key in record)
    if len(keys) * len(flat) > 1_000_000 + 50 * sum(map(len, flat)):
        raise InputError(name, "its objects have hardly any keys in common, so it is no table")
    return pl.DataFrame([text_column(key, [record.get(key) for record in flat]) for key in keys])
