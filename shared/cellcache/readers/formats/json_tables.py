"""JSON Lines, and tables in JSON documents."""

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import polars as pl

from cellcache.errors import InputError
from cellcache.readers.formats.encodings import Encoding, open_text
from cellcache.readers.formats.geojson import is_geojson, site_records
from cellcache.readers.formats.lines import BLOCK_CHARS, read_block, split_lines
from cellcache.readers.kinds import TableKind
from cellcache.readers.layout.header import HEAD_ROWS, Row, find_start
from cellcache.readers.raw_table import ROW, Body, as_batch, frame_body, start_of
from cellcache.readers.sources import ReadLimits
from cellcache.schemas.base import FileReference

_REMARKS = r"(?:\s*(?:```|//)[^\n]*\n)*"
_START = re.compile(_REMARKS + r'[\s\x1e]*(\{\s*["}]|\[\s*([\[{\]"]|[-0-9.eE+]+\s*[,\]]))')
_REMARK_LINES = re.compile(r"(?m)^[ \t]*(```|//).*$")
# As Python objects, a document takes about this many times its size.
_DOCUMENT_GROWTH = 16


def is_json(path: Path, encoding: Encoding, name: str) -> bool:
    with open_text(path, encoding, name) as text:
        return _START.match(text.read(4096)) is not None


def read_document(path: Path, encoding: Encoding, name: str, limits: ReadLimits) -> Any:
    limits.check_bytes(path.stat().st_size * _DOCUMENT_GROWTH, name)
    with open_text(path, encoding, name) as text:
        return parse_json(_REMARK_LINES.sub("", text.read()), name)


def open_json(
    path: Path, encoding: Encoding, kind: TableKind, options: FileReference, limits: ReadLimits
) -> Body:
    name = options.path
    if _has_a_record_a_line(path, encoding, name):
        body = _open_lines(path, encoding, name)
    else:
        body = _document_body(read_document(path, encoding, name, limits), kind, options)
    body.check_text = encoding.checker(body.start.warnings)
    return body


def _has_a_record_a_line(path: Path, encoding: Encoding, name: str) -> bool:
    with open_text(path, encoding, name) as text:
        first, _, rest = _REMARK_LINES.sub("", text.read(BLOCK_CHARS)).strip().partition("\n")
    try:
        record = json.loads(first.rstrip().removesuffix(","))
    except (ValueError, RecursionError):
        return bool(re.fullmatch(r'\{.*".*[^\[{,\s]\s*', first)) and rest.startswith("{")
    if not isinstance(record, dict):
        return False
    return bool(rest) or not any(isinstance(value, list | dict) for value in record.values())


def _document_body(document: Any, kind: TableKind, options: FileReference) -> Body:
    name = options.path
    if is_geojson(document):
        return frame_body(name, records_frame(site_records(document, name), name), "feature")
    if isinstance(document, dict):
        lists = {key: value for key, value in document.items() if isinstance(value, list)}
        if isinstance(document.get(kind.name), list | dict):
            return _document_body(document[kind.name], kind, options)
        if len(lists) == 1 and all(isinstance(v, dict | list) for v in next(iter(lists.values()))):
            return _document_body(next(iter(lists.values())), kind, options)
        if lists and len(lists) == len(document):
            check_lengths(lists, name)
            return frame_body(
                name, pl.DataFrame(list(map(text_column, lists, lists.values()))), "item"
            )
    elif all(isinstance(item, dict) for item in document):
        return frame_body(name, records_frame(document, name), "item")
    elif not any(isinstance(item, dict) for item in document):
        rows = [item if isinstance(item, list) else [item] for item in document]
        return _rows_body(rows, kind, options)
    raise InputError(
        name, "holds no table: that is a list of objects or of rows, or an object of lists"
    )


def check_lengths(table: Any, place: str) -> None:
    lengths = {key: len(values) for key, values in table.items()}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{key} has {length}" for key, length in lengths.items())
        raise InputError(place, f"the columns must be equally long, but {found}")


def _rows_body(rows: list[list[Any]], kind: TableKind, options: FileReference) -> Body:
    name = options.path
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            reason = f"has {len(row)} values, but the first has {len(rows[0])}"
            raise InputError(f"{name}, row {number}", reason)
    head = [Row(n, [cell_text(v) or "" for v in row]) for n, row in enumerate(rows[:HEAD_ROWS], 1)]
    start = find_start(head, kind, options, name)

    def fetch(columns: Sequence[int], _: int) -> Iterator[pl.DataFrame]:
        data = rows[start.first_row - 1 :]
        frame = pl.DataFrame([text_column(str(i), [row[i] for row in data]) for i in columns])
        yield as_batch(frame, columns, start.first_row)

    return Body(name, start, fetch)


def _open_lines(path: Path, encoding: Encoding, name: str) -> Body:
    """The keys are those of the first megabytes."""
    with open_text(path, encoding, name) as text:
        records = list(_records(split_lines(read_block(text, name)), 1, name).values())
    head = records_frame(records, name)
    is_flat = not any(isinstance(value, dict) for record in records for value in record.values())

    def fetch(columns: Sequence[int], _: int) -> Iterator[pl.DataFrame]:
        keys = [head.columns[i] for i in columns]
        row = 1
        with open_text(path, encoding, name) as text:
            while block := read_block(text, name):
                count = block.removesuffix("\n").count("\n") + 1
                frame = _flat_block(block, keys) if is_flat and row > 1 else None
                if frame is not None and frame.height == count:
                    yield as_batch(frame, columns, row)
                else:
                    found = _records(split_lines(block), row, name)
                    flat = [dict(flattened(record)) for record in found.values()]
                    frame = pl.DataFrame([text_column(k, [r.get(k) for r in flat]) for k in keys])
                    numbers = pl.Series(ROW, list(found), pl.UInt32)
                    yield as_batch(frame, columns, row).with_columns(numbers)
                row += count

    return Body(name, start_of(head), fetch)


def _flat_block(block: str, keys: Sequence[str]) -> pl.DataFrame | None:
    """The fast way. Where it fails, the json module reads the block or names the row."""
    with suppress(pl.exceptions.PolarsError):
        if block.startswith("{"):
            return pl.read_ndjson(block.encode(), schema=dict.fromkeys(keys, pl.String))
    return None


def _records(lines: Sequence[str], first_row: int, name: str) -> dict[int, dict[str, Any]]:
    records = {}
    for row, line in enumerate(lines, first_row):
        line = line.strip().removesuffix(",")
        if line and not line.startswith(("```", "//")):
            record = parse_json(line, name, row)
            if not isinstance(record, dict):
                raise InputError(f"{name}, row {row}", "is not a JSON object, as the others are")
            is_feature = record.get("type") == "Feature"
            records[row] = site_records(record, f"{name}, row {row}")[0] if is_feature else record
    return records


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
