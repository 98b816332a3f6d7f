"""CSV, TSV and space-separated text."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import polars as pl

from cellcache.errors import InputError
from cellcache.readers.formats.encodings import Encoding, open_text
from cellcache.readers.formats.lines import (
    BLOCK_CHARS,
    WORD,
    Records,
    read_block,
    read_line,
    split_lines,
)
from cellcache.readers.kinds import TableKind
from cellcache.readers.layout import sniffing
from cellcache.readers.layout.header import (
    HEAD_ROWS,
    Row,
    Start,
    find_start,
    known_headings,
    usual_width,
)
from cellcache.readers.raw_table import ROW, Body
from cellcache.schemas.base import FileReference, Notice

_WIDEST_CHECKED_BY_PATTERN = 200


def open_delimited(path: Path, encoding: Encoding, kind: TableKind, options: FileReference) -> Body:
    name = options.path
    with open_text(path, encoding, name) as text:
        lines = _head_lines(text, options)
    separator, rows = split_head(lines, kind, options, name)
    if not any(any(row.cells) for row in rows):
        list(Records(lines, 1, separator, name))  # A broken quote may be why.
    start = find_start(rows, kind, options, name)
    table = _TextTable(path, encoding, name, separator, start, options.skip_incomplete_rows)
    check_text = encoding.checker(start.warnings)
    return Body(name, start, table.fetch, separator, is_free_form=True, check_text=check_text)


def _head_lines(text: TextIO, options: FileReference) -> list[str]:
    """Enough lines to show the table's shape, however many empty ones come first."""
    lines: list[str] = []
    filled = chars = 0
    while filled < HEAD_ROWS and (chars < BLOCK_CHARS or filled < 3):
        if not (line := read_line(text, options.path)):
            break
        lines.append(line.removesuffix("\n"))
        filled += len(lines) > (options.skip_rows or 0) and not line.isspace()
        chars += len(line)
        if len(lines) > BLOCK_CHARS:
            raise InputError(options.path, f"has no table in its first {BLOCK_CHARS:,} rows")
    return lines or [""]


@dataclass(frozen=True)
class _TextTable:
    path: Path
    encoding: Encoding
    name: str
    separator: str
    start: Start
    allows_short_rows: bool

    def fetch(self, columns: Sequence[int], least_fields: int) -> Iterator[pl.DataFrame]:
        """Regular blocks go through polars, and any other through the csv module."""
        row = self.start.first_row
        with open_text(self.path, self.encoding, self.name) as text:
            for _ in range(row - 1):
                read_line(text, self.name)
            while block := read_block(text, self.name):
                if (batch := self._regular(block, columns)) is not None:
                    yield batch.with_row_index(ROW, row)
                    row += batch.height
                else:
                    records = Records(split_lines(block), row, self.separator, self.name, text)
                    yield self._irregular(records, columns, least_fields)
                    row = records.next_row

    def _regular(self, block: str, columns: Sequence[int]) -> pl.DataFrame | None:
        """None unless every line is empty or has just the table's fields, soundly quoted.

        polars alone would pad a short row, and its messages name no row.
        """
        lines = pl.Series([block.removesuffix("\n")]).str.split("\n").explode()
        separator, width = self.separator, self.start.width
        if separator == " ":
            lines, separator = _tab_separated(lines, block), "\t"
            block = lines.str.join("\n")[0]
        if '"' not in block:
            fits = lines.str.count_matches(separator, literal=True) == width - 1
        elif width <= _WIDEST_CHECKED_BY_PATTERN:
            mark = rf"\x{ord(separator):02x}"
            field = f'(?:"(?:[^"]|"")*"|[^"{mark}]*)'
            fits = lines.str.contains(f"^{field}(?:{mark}{field}){{{width - 1}}}$")
        else:
            return None
        if width == 1 or not (fits | (lines == "")).all() or _has_ruler(block):
            return None
        names = [str(i) for i in range(width)]
        content = separator.join(names) + "\n" + block.removesuffix("\n") + "\n"
        batch = pl.read_csv(
            content.encode(),
            separator=separator,
            infer_schema=False,
            columns=[names[i] for i in columns],
        )
        return batch.select(str(i) for i in columns) if batch.height == lines.len() else None

    def _irregular(
        self, records: Records, columns: Sequence[int], least_fields: int
    ) -> pl.DataFrame:
        width = self.start.width
        rows = [
            row
            for row in records
            if (len(row.cells) == width > 1 and "--" not in row.cells[width // 2])
            or self._is_data(row, least_fields)
        ]
        batch = [pl.Series(ROW, [row.number for row in rows], dtype=pl.UInt32)]
        batch += [pl.Series(str(i), [row.cells[i] for row in rows], pl.String) for i in columns]
        return pl.DataFrame(batch)

    def _is_data(self, row: Row, least_fields: int) -> bool:
        """Checks a row of unusual width, and pads it."""
        width, count = self.start.width, len(row.cells)
        stripped = Row(row.number, [cell.strip() for cell in row.cells])
        if not any(stripped.cells) or sniffing.is_remark(stripped.cells, width):
            return False
        place = f"{self.name}, row {row.number}"
        shape = f"has {count} field{'s' * (count != 1)}, but the table has {width} columns"
        if stripped.extent > width:
            raise InputError(place, f"{shape}; quote any value that holds a {self._separator_name}")
        is_note = (
            stripped.extent == 1
            and " " in stripped.cells[0]
            and not sniffing.is_date(stripped.cells[0])
        )
        if count < least_fields and not (self.allows_short_rows or is_note):
            raise InputError(place, f"{shape}; is a value missing, or the file cut off?")
        named = Row(0, self.start.headings).extent if self.start.headings else width
        if least_fields <= count < named and not any(
            w.code == "short_rows" for w in self.start.warnings
        ):
            message = f"{place}: {shape}. In such rows the last columns were taken to be empty"
            self.start.warnings.append(Notice(code="short_rows", message=message))
        row.cells.extend([""] * (width - count))
        return True

    @property
    def _separator_name(self) -> str:
        names = {",": "comma", ";": "semicolon", "\t": "tab", " ": "blank"}
        return names.get(self.separator, self.separator)


def _has_ruler(block: str) -> bool:
    return "---" in block[:4096] or "---" in block[-4096:]


def _tab_separated(lines: pl.Series, block: str) -> pl.Series:
    if re.search(r'["\[]', block) or re.search(r"[0-9][ \t][0-9]{1,2}:[0-9]{2}", block[:65536]):
        words = lines.str.extract_all(WORD)
        return words.list.eval(pl.element().str.replace_all("\t", " ")).list.join("\t")
    return lines.str.strip_chars(" \t").str.replace_all("[ \t]+", "\t")


# On a tie the earlier wins: `1;0,5` has a decimal comma, and `a, b` a stray blank.
_SEPARATORS = "\t;|, "
_SHARES_WITH_COMMAS = re.compile(r"([^\n,]+\n)?0,[0-9]+(\n+0(,[0-9]+)?)+")
_DECLARATION = re.compile(r'(?i)"?sep=([\t -~])"?[,;\t ]*')


def split_head(
    lines: Sequence[str], kind: TableKind, options: FileReference, name: str
) -> tuple[str, list[Row]]:
    """The separator, and the first rows as it divides them."""
    declared = _DECLARATION.fullmatch(lines[0])
    if declared:
        lines = ["", *lines[1:]]
    if separator := options.separator or (declared and declared[1].replace('"', ",")):
        return separator, _rows(lines, separator, name)
    if kind.by_position and _SHARES_WITH_COMMAS.fullmatch("\n".join(lines).strip()):
        return ";", _rows(lines, ";", name)
    heads = {s: _rows(lines, s, name) for s in _SEPARATORS if s == "," or s in "".join(lines)}
    scores = {s: _score(rows, kind, options) for s, rows in heads.items()}
    separator = max(scores, key=lambda s: scores[s])
    if not any(scores[separator]):
        separator = ","
    return separator, heads[separator]


def _rows(lines: Sequence[str], separator: str, name: str) -> list[Row]:
    rows = []
    # A broken quote is reported when the data is read, with the separator known.
    with suppress(InputError):
        for row in Records(lines, 1, separator, name):
            rows.append(Row(row.number, [cell.strip().strip("\ufeff") for cell in row.cells]))
    return rows


def _score(rows: Sequence[Row], kind: TableKind, options: FileReference) -> tuple[float, ...]:
    """Higher for usual headings, for enough columns, and for rows of one width."""
    rows = [row for row in rows if row.number > (options.skip_rows or 0) and any(row.cells)]
    divided = [row for row in rows if len(row.cells) > 1]
    if not divided:
        return (0, 0, 0)
    width = usual_width(divided)
    headers = [row for row in divided[:60] if abs(len(row.cells) - width) <= 1]
    known = max(known_headings(row, kind, options) for row in headers or divided[:1])
    evenness = sum(len(row.cells) == width for row in rows) / len(rows)
    if known < 2 and evenness < 0.5:
        return (0, 0, 0)
    return (
        min(known, kind.least_width + 1) if known > 1 else 0,
        width >= kind.least_width and evenness > 0.7,
        evenness > 0.7,
    )
