"""Open a log with a record on each line as a `RawTable`: by a template, as W3C, or as JSON."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import polars as pl

from cellcache.errors import InputError
from cellcache.readers.formats.detect import binary_format
from cellcache.readers.formats.input_file import InputFile
from cellcache.readers.formats.json_tables import flattened, records_frame, text_column
from cellcache.readers.logs.left_out import SERVER_MESSAGES, LeftOut
from cellcache.readers.logs.lines import (
    COMMENT,
    LINE,
    Block,
    LogText,
    data_lines,
    open_lines,
)
from cellcache.readers.logs.templates import FITS, Template, detect_template, parse_template
from cellcache.readers.logs.wrappers import SERVER_MESSAGE
from cellcache.readers.raw_table import HEAD_ROWS, ROW, Head, RawTable, head_of
from cellcache.schemas.logs import LogReference

_Split = Callable[[Block, Sequence[int]], pl.DataFrame]
"""From a block and the wanted columns to those columns, under their numbers, and `FITS`."""

_FIELDS = r"(?i)^#\s?Fields:"
_QUOTED = '"(?:[^"]|"")*"'
_JSON_HEAD_LINES = 2000


@dataclass(eq=False)
class LineTable(RawTable):
    is_server_format: bool = False
    """Whether only a web server or a cache writes this format."""
    time_format: str | None = None


def open_log_lines(file: InputFile, source: LogReference, left_out: LeftOut) -> LineTable | None:
    """None if the file is some other table. A file without data gives a table without columns."""
    has_layout = source.separator or source.header is not None or source.skip_rows is not None
    if binary_format(file) or (has_layout and not source.log_format):
        return None
    if (text := open_lines(file)) is None:
        return None
    head = text.unwrap()
    sample = data_lines(head)
    if sample.is_empty():
        return LineTable(file.name, Head(None, 0, 1, []), lambda *_: [])
    if source.log_format:
        template = parse_template(source.log_format, file.name)
        # What looks like a shipper's prefix, such as a time, may be part of the format.
        while text.wrappers and not _all_fields(template, sample)[FITS].any():
            text.wrappers.pop()
            sample = data_lines(text.head())
    elif head.str.contains(_FIELDS).any():
        return _open_w3c(text, head, left_out)
    elif table := _open_json(text, sample.head(_JSON_HEAD_LINES), left_out):
        return table
    elif detected := detect_template(sample.head(HEAD_ROWS)):
        template = detected
    else:
        return None
    fields = _all_fields(template, sample)
    if source.log_format and not fields[FITS].any():
        reason = 'its first lines do not fit "log_format"; copy that from the server\'s settings'
        raise InputError(file.name, reason)
    names = [name.strip("_") for name in template.names]
    table = _table(text, names, fields, template.split_block, left_out)
    table.is_server_format, table.time_format = True, template.time_format
    return table


def _all_fields(template: Template, sample: pl.Series) -> pl.DataFrame:
    return template.split(sample.head(HEAD_ROWS), range(len(template.names)))


def _table(
    text: LogText, headings: list[str], sample: pl.DataFrame, split: _Split, left_out: LeftOut
) -> LineTable:
    name = text.file.name

    def fetch(columns: Sequence[int], _: int) -> Iterator[pl.DataFrame]:
        for block in text.blocks():
            fields = split(block, columns).with_columns(block.rows)
            if not fields[FITS].all():
                others = pl.DataFrame([block.rows, block.lines])
                others = others.filter(~fields[FITS], ~pl.col(LINE).str.contains(COMMENT))
                is_message = others[LINE].str.contains(SERVER_MESSAGE)
                left_out.add(SERVER_MESSAGES, name, others[ROW].filter(is_message))
                left_out.add_bad(
                    "cut off or in another format", name, others[ROW].filter(~is_message)
                )
            yield fields.filter(FITS).drop(FITS)

    rows = head_of(sample.filter(FITS).drop(FITS)).sample
    head = Head(headings, len(headings), 1, rows)
    return LineTable(name, head, fetch, " ", text.encoding)


def _open_w3c(text: LogText, head: pl.Series, left_out: LeftOut) -> LineTable:
    """Each `#Fields:` line names the fields of the lines below it."""
    directives = [
        line
        for block in text.blocks(is_preview=True)
        for line in block.lines.filter(block.lines.str.contains(_FIELDS)).unique(
            maintain_order=True
        )
    ]
    layouts = {line: re.findall(r'[^\s,;"]+', re.sub(_FIELDS, "", line)) for line in directives}
    headings = list(dict.fromkeys(name for names in layouts.values() for name in names))

    current = directives[0]

    def split(lines: pl.Series, columns: Sequence[int]) -> pl.DataFrame:
        nonlocal current
        in_force = lines.set(~lines.str.contains(_FIELDS), None)
        in_force = in_force.fill_null(strategy="forward").fill_null(current)
        current = in_force[-1]
        frame = pl.DataFrame({LINE: lines, "layout": in_force}).with_row_index(ROW)
        wanted = {str(i): headings[i] for i in columns}
        sections = [
            _split_w3c(rows[LINE], layouts[str(layout)], wanted).with_columns(rows[ROW])
            for (layout,), rows in frame.group_by("layout")
        ]
        return pl.concat(sections).sort(ROW).drop(ROW)

    sample = split(head, range(len(headings)))
    current = directives[0]
    return _table(text, headings, sample, lambda block, at: split(block.lines, at), left_out)


def _split_w3c(lines: pl.Series, names: list[str], wanted: dict[str, str]) -> pl.DataFrame:
    lines = lines.str.strip_chars(" ")
    sample = data_lines(lines.head(HEAD_ROWS))
    fitting = (
        s for s in ",;" if (_cells(sample, s).list.len() == len(names)).sum() * 2 > len(sample)
    )
    separator = None
    if lines.str.contains("\t", literal=True).sum() * 2 > len(data_lines(lines)):
        words = lines.str.split("\t")
    elif separator := next(fitting, None):
        words = _cells(lines, separator)
    elif lines.str.contains('"|  ').any():
        words = lines.str.extract_all(f"{_QUOTED}|[^ ]+")
    else:
        words = lines.str.split(" ")
    ends_in_tab = (words.list.len() == len(names) + 1) & lines.str.ends_with("\t")
    fits = ((words.list.len() == len(names)) | ends_in_tab) & ~lines.str.contains(
        f"^#|{SERVER_MESSAGE}"
    )
    fields = {FITS: fits}
    for column, name in wanted.items():
        cells = words.list.get(names.index(name) if name in names else 1 << 30, null_on_oob=True)
        if separator:
            cells = cells.str.strip_suffix(separator).str.strip_chars(" ")
        if (is_quoted := cells.str.starts_with('"')).any():
            inner = cells.str.strip_prefix('"').str.strip_suffix('"').str.replace_all('""', '"')
            cells = inner.zip_with(is_quoted, cells)
        if "x-edge-location" in names and name.startswith("cs-uri"):
            # CloudFront escapes the URL a second time.
            cells = cells.str.replace_all("%25([0-9A-Fa-f]{2})", "%${1}")
        fields[column] = cells
    return pl.DataFrame(fields)


def _cells(lines: pl.Series, separator: str) -> pl.Series:
    """Lists of cells, each with the separator after it."""
    return (lines + separator).str.extract_all(f"(?: *{_QUOTED} *|[^{separator}]*){separator}")


def _open_json(text: LogText, sample: pl.Series, left_out: LeftOut) -> LineTable | None:
    """JSON Lines. The columns are the keys that occur in the sample."""
    if not sample.str.contains(r"^\s*\{").any() or re.fullmatch(r"\s*[\[{]\s*|.*\[\s*", sample[0]):
        return None
    records = [record for line in sample if (record := _record(line)) is not None]
    if len(records) * 5 < len(sample) or records[0].get("type") in ("Feature", "FeatureCollection"):
        return None
    nested = [isinstance(value, list | dict) for record in records for value in record.values()]
    if len(sample) == 1 and (all(nested) or list in map(type, records[0].values())):
        return None
    frame = records_frame(records, text.file.name)
    is_flat = not any(nested)

    def split(block: Block, columns: Sequence[int]) -> pl.DataFrame:
        lines, keys = block.lines, {str(i): frame.columns[i] for i in columns}
        # polars is several times faster, but gives up on a whole block for one faulty line.
        fits = lines.str.starts_with("{") & lines.str.ends_with("}")
        if is_flat and not (~fits & lines.str.contains(r"\},?\s*$")).any():
            with suppress(pl.exceptions.PolarsError):
                data = lines.set(~fits, "{}").str.join("\n").cast(pl.Binary)[0]
                read = pl.read_ndjson(data, schema=dict.fromkeys(keys.values(), pl.String))
                if read.height == len(lines):
                    return pl.DataFrame({FITS: fits} | {i: read[key] for i, key in keys.items()})
        found = [_record(line) for line in lines]
        flat = [dict(flattened(record or {})) for record in found]
        cells = [text_column(i, [row.get(key) for row in flat]) for i, key in keys.items()]
        return pl.DataFrame([pl.Series(FITS, [record is not None for record in found]), *cells])

    rows = frame.rename({name: str(i) for i, name in enumerate(frame.columns)})
    table = _table(text, frame.columns, rows.with_columns(**{FITS: True}), split, left_out)
    table.separator = None
    return table


def _record(line: str) -> dict[str, Any] | None:
    if "\\x" in line:
        # Without `escape=json`, nginx writes escapes that JSON doesn't have.
        line = re.sub(r"(\\\\)|\\x([0-9A-Fa-f]{2})", lambda m: m[1] or f"%{m[2]}", line)
    try:
        record = json.loads(line.strip().removesuffix(","), strict=False)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) and record else None
