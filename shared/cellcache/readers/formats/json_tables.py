"""Tables in JSON: JSON Lines, a list of objects or of rows, an object of lists, or GeoJSON."""

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import polars as pl

from cellcache.errors import InputError, escape_surrogates
from cellcache.readers.formats.geojson import is_geojson, site_records
from cellcache.readers.formats.input_file import BLOCK_CHARS, InputFile, read_block, split_lines
from cellcache.readers.kinds import TableKind
from cellcache.readers.layout.header import find_head
from cellcache.readers.raw_table import HEAD_ROWS, ROW, RawTable, Row, as_batch, fetch_from, head_of
from cellcache.schemas.base import FileReference

_COMMENTS = r"(?:\s*(?:```|//)[^\n]*\n)*"
JSON_SIGNATURE = _COMMENTS + r'[\s\x1e]*(\{\s*["}]|\[\s*([\[{\]"]|[-0-9.eE+]+\s*[,\]]))'
_COMMENT_LINES = re.compile(r"(?m)^[ \t]*(```|//).*$")
# As Python objects, a document takes about this many times its size.
_DOCUMENT_GROWTH = 16


def read_document(file: InputFile) -> Any:
    file.limits.check_bytes(file.path.stat().st_size * _DOCUMENT_GROWTH, file.name)
    with file.open_text() as text:
        return _parse_json(_COMMENT_LINES.sub("", text.read()), file.name)


def open_json(file: InputFile, kind: TableKind) -> RawTable:
    is_lines = _is_json_lines(file)
    raw = _open_lines(file) if is_lines else _open_document(read_document(file), kind, file.options)
    raw.encoding = file.encoding
    return raw


def _is_json_lines(file: InputFile) -> bool:
    with file.open_text() as text:
        first, _, rest = _COMMENT_LINES.sub("", text.read(BLOCK_CHARS)).strip().partition("\n")
    try:
        record = json.loads(first.rstrip().removesuffix(","))
    except (ValueError, RecursionError):
        return bool(re.fullmatch(r'\{.*".*[^\[{,\s]\s*', first)) and rest.startswith("{")
    if not isinstance(record, dict):
        return False
    return bool(rest) or not any(isinstance(value, list | dict) for value in record.values())


def _open_document(document: Any, kind: TableKind, options: FileReference) -> RawTable:
    name = options.path
    if is_geojson(document):
        return _open_frame(name, records_frame(site_records(document, name), name), "feature")
    if isinstance(document, dict):
        lists = {key: value for key, value in document.items() if isinstance(value, list)}
        if isinstance(document.get(kind.name), list | dict):
            return _open_document(document[kind.name], kind, options)
        if len(lists) == 1 and all(isinstance(v, dict | list) for v in next(iter(lists.values()))):
            return _open_document(next(iter(lists.values())), kind, options)
        if lists and len(lists) == len(document):
            check_lengths(lists, name)
            columns = list(map(text_column, lists, lists.values()))
            return _open_frame(name, pl.DataFrame(columns), "item")
    elif all(isinstance(item, dict) for item in document):
        return _open_frame(name, records_frame(document, name), "item")
    elif not any(isinstance(item, dict) for item in document):
        rows = [item if isinstance(item, list) else [item] for item in document]
        return _open_rows(rows, kind, options)
    raise InputError(
        name, "holds no table: that is a list of objects or of rows, or an object of lists"
    )


def _open_frame(name: str, frame: pl.DataFrame, row_word: str) -> RawTable:
    return RawTable(name, head_of(frame), fetch_from(frame, 1), row_word=row_word)


def check_lengths(table: Any, place: str) -> None:
    lengths = {key: len(values) for key, values in table.items()}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{key} has {length}" for key, length in lengths.items())
        raise InputError(place, f"the columns must be equally long, but {found}")


def _open_rows(rows: list[list[Any]], kind: TableKind, options: FileReference) -> RawTable:
    name = options.path
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            reason = f"has {len(row)} values, but the first has {len(rows[0])}"
            raise InputError(f"{name}, row {number}", reason)
    first = [
        Row(n, [_cell_text(v) or "" for v in row]) for n, row in enumerate(rows[:HEAD_ROWS], 1)
    ]
    head = find_head(first, kind, options, name)

    def fetch(columns: Sequence[int], _: int) -> Iterator[pl.DataFrame]:
        data = rows[head.first_row - 1 :]
        frame = pl.DataFrame([text_column(str(i), [row[i] for row in data]) for i in columns])
        yield as_batch(frame, columns, head.first_row)

    return RawTable(name, head, fetch)


def _open_lines(file: InputFile) -> RawTable:
    """JSON Lines. The columns are the keys that occur in the first block."""
    name = file.name
    with file.open_text() as text:
        records = list(_records(split_lines(read_block(text, name)), 1, name).values())
    head = records_frame(records, name)
    is_flat = not any(isinstance(value, dict) for record in records for value in record.values())

    def fetch(columns: Sequence[int], _: int) -> Iterator[pl.DataFrame]:
        keys = [head.columns[i] for i in columns]
        row = 1
        with file.open_text() as text:
            while block := read_block(text, name):
                count = block.removesuffix("\n").count("\n") + 1
                frame = None
                # polars is faster. If it fails, the json module reads the block or names the row.
                if is_flat and row > 1 and block.startswith("{"):
                    with suppress(pl.exceptions.PolarsError):
                        schema = dict.fromkeys(keys, pl.String)
                        frame = pl.read_ndjson(block.encode(), schema=schema)
                if frame is not None and frame.height == count:
                    yield as_batch(frame, columns, row)
                else:
                    found = _records(split_lines(block), row, name)
                    flat = [dict(flattened(record)) for record in found.values()]
                    frame = pl.DataFrame([text_column(k, [r.get(k) for r in flat]) for k in keys])
                    numbers = pl.Series(ROW, list(found), pl.UInt32)
                    yield as_batch(frame, columns, row).with_columns(numbers)
                row += count

    return RawTable(name, head_of(head), fetch)


def _records(lines: Sequence[str], first_row: int, name: str) -> dict[int, dict[str, Any]]:
    records = {}
    for row, line in enumerate(lines, first_row):
        line = line.strip().removesuffix(",")
        if line and not line.startswith(("```", "//")):
            record = _parse_json(line, name, row)
            if not isinstance(record, dict):
                raise InputError(f"{name}, row {row}", "is not a JSON object, as the others are")
            is_feature = record.get("type") == "Feature"
            records[row] = site_records(record, f"{name}, row {row}")[0] if is_feature else record
    return records


def _parse_json(text: str, name: str, first_row: int = 1) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        place = f"{name}, row {first_row + error.lineno - 1}, character {error.colno}"
        hint = "; is the file cut off?" if not text[error.pos :].strip() else ""
        raise InputError(place, f"is not valid JSON: {error.msg}{hint}") from None
    except (RecursionError, ValueError):
        raise InputError(name, "has JSON that is nested too deeply, or a number too long") from None


def _cell_text(value: object) -> str | None:
    """A JSON value as a cell. A float too large to be exact gets an exponent, which ids refuse."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, float) and math.isfinite(value):
        is_exact = abs(value) < 2**53
        return f"{value:.16E}" if not is_exact else str(int(value) if value.is_integer() else value)
    return json.dumps(value, default=str)


def text_column(name: str, values: Sequence[object]) -> pl.Series:
    texts = [_cell_text(value) for value in values]
    try:
        return pl.Series(name, texts, dtype=pl.String)
    except UnicodeEncodeError:
        name = escape_surrogates(name)
        return pl.Series(name, [t and escape_surrogates(t) for t in texts], dtype=pl.String)


def flattened(record: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A record's fields, with those of nested objects under keys such as `position.lat`."""
    for key, value in record.items():
        if isinstance(value, dict) and prefix.count(".") < 3:
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield escape_surrogates(prefix + key), value


def records_frame(records: Sequence[Mapping[str, Any]], name: str) -> pl.DataFrame:
    flat = [dict(flattened(record)) for record in records]
    keys = dict.fromkeys(key for record in flat for key in record)
    if len(keys) * len(flat) > 1_000_000 + 50 * sum(map(len, flat)):
        raise InputError(name, "its objects have hardly any keys in common, so it is no table")
    return pl.DataFrame([text_column(key, [record.get(key) for record in flat]) for key in keys])
