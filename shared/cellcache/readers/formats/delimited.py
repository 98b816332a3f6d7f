"""Delimited text: CSV, TSV, and fields separated by bars or blanks."""

import csv
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TextIO

import polars as pl

from cellcache.errors import InputError
from cellcache.readers.formats.input_file import (
    BLOCK_CHARS,
    InputFile,
    read_block,
    read_line,
    split_lines,
)
from cellcache.readers.kinds import TableKind
from cellcache.readers.layout import sniffing
from cellcache.readers.layout.header import find_head, known_headings, usual_width
from cellcache.readers.raw_table import HEAD_ROWS, ROW, Head, RawTable, Row
from cellcache.schemas.base import FileReference, Notice

_WIDEST_CHECKED_BY_PATTERN = 200
# On a tie the earlier wins: `1;0,5` has a decimal comma, and `a, b` a stray blank.
_SEPARATORS = "\t;|, "
# A single column such as `0,6` and `0,4`, whose commas are decimal marks.
_SHARES_WITH_COMMAS = re.compile(r"([^\n,]+\n)?0,[0-9]+(\n+0(,[0-9]+)?)+")
_SEPARATOR_NAMES = {",": "comma", ";": "semicolon", "\t": "tab", " ": "blank"}
_DECLARATION = re.compile(r'(?i)"?sep=([\t -~])"?[,;\t ]*')
_MAX_LINES_IN_A_FIELD = 1000
# Between blanks, these count as one field: quoted or bracketed text, and a date with its time.
_WORD = (
    r'"(?:[^"]|"")*"|\[[^\]]*\]|(?i:date[ \t]time)\b'
    r"|[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}[ \t][0-9]{1,2}:[0-9]{2}[^ \t]*(?: [AP]M\b)?"
    r"|[^ \t]+"
)


def open_delimited(file: InputFile, kind: TableKind) -> RawTable:
    name, options = file.name, file.options
    with file.open_text() as text:
        lines = _head_lines(text, options)
    separator, rows = _detect_separator(lines, kind, options)
    if not any(any(row.cells) for row in rows):
        list(_RowParser(lines, 1, separator, name))  # Raises if an unclosed quote is the cause.
    head = find_head(rows, kind, options, name)
    fetch = _TextTable(file, separator, head).fetch
    return RawTable(name, head, fetch, separator, file.encoding, may_have_non_data_rows=True)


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


class _RowParser:
    """A slow, tolerant parser of delimited rows, for blocks that polars can't be trusted with.

    A quoted field may continue past the given lines, into the stream `more`.
    """

    def __init__(
        self,
        lines: Iterable[str],
        first_row: int,
        separator: str,
        name: str,
        more: TextIO | None = None,
        on_bad_row: Callable[[str, int, InputError], None] | None = None,
    ) -> None:
        self.next_row = first_row
        self._lines = deque(lines)
        self._separator = separator
        self._name = name
        self._more = more
        self._on_bad_row = on_bad_row
        blanks = " " if separator == "\t" else " \t"
        self._after_quote = re.compile(rf'(?<=[^"])"[{blanks}]+(?={re.escape(separator)}|$)')

    def __iter__(self) -> Iterator[Row]:
        while self._lines:
            number, line = self.next_row, self._lines.popleft()
            if self._separator == " ":
                cells = [_unquoted(word) for word in re.findall(_WORD, line)]
            elif '"' in line:
                cells = self._quoted(line)
            else:
                cells = line.split(self._separator)
            self.next_row += 1
            yield Row(number, cells)

    def _quoted(self, line: str) -> list[str]:
        further: list[str] = []
        reader = csv.reader(
            self._continued(line, further),
            delimiter=self._separator,
            skipinitialspace=True,
            strict=True,
        )
        try:
            cells = next(reader)
        except csv.Error:
            cells = None
        # Two whole rows with a quote each (`"Heroes` and `12"`) are not one long field.
        count = line.count(self._separator)
        are_rows = bool(further) and 0 < count == further[-1].count(self._separator)
        if cells is not None and not (are_rows and len(cells) == count + 1):
            self.next_row += len(further)
            return cells
        self._lines.extendleft(reversed(further))
        if self._separator != "\t" and (further or line.count('"') % 2):
            error = InputError(
                f"{self._name}, row {self.next_row}",
                "a quotation mark is opened and not closed; is the file cut off?",
            )
            if self._on_bad_row is None:
                raise error
            self._on_bad_row("an unclosed quotation mark", self.next_row, error)
            return [""]
        return [_unquoted(cell) for cell in line.split(self._separator)]

    def _continued(self, line: str, further: list[str]) -> Iterator[str]:
        yield self._after_quote.sub('"', line) + "\n"
        while len(further) < _MAX_LINES_IN_A_FIELD:
            if self._lines:
                further.append(self._lines.popleft())
            elif self._more and (line := read_line(self._more, self._name)):
                further.append(line.removesuffix("\n"))
            else:
                return
            yield self._after_quote.sub('"', further[-1]) + "\n"


@dataclass(frozen=True)
class _TextTable:
    file: InputFile
    separator: str
    head: Head

    def fetch(self, columns: Sequence[int], min_fields: int) -> Iterator[pl.DataFrame]:
        """Well-formed blocks are parsed by polars, and all others row by row."""
        row = self.head.first_row
        with self.file.open_text() as text:
            for _ in range(row - 1):
                read_line(text, self.file.name)
            while block := read_block(text, self.file.name):
                if (batch := self._regular(block, columns)) is not None:
                    yield batch.with_row_index(ROW, row)
                    row += batch.height
                else:
                    parser = _RowParser(
                        split_lines(block),
                        row,
                        self.separator,
                        self.file.name,
                        text,
                        self.file.on_bad_row,
                    )
                    yield self._irregular(parser, columns, min_fields)
                    row = parser.next_row
                self.file.on_progress(self.file.share_read(text))

    def _regular(self, block: str, columns: Sequence[int]) -> pl.DataFrame | None:
        """The block parsed by polars, or None if a line has the wrong width or bad quoting.

        The check comes first because polars would pad a short row, and its errors name no row.
        """
        lines = pl.Series([block.removesuffix("\n")]).str.split("\n").explode()
        separator, width = self.separator, self.head.width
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
        has_ruler = "---" in block[:4096] or "---" in block[-4096:]
        if width == 1 or not (fits | (lines == "")).all() or has_ruler:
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
        self, parser: _RowParser, columns: Sequence[int], min_fields: int
    ) -> pl.DataFrame:
        width = self.head.width
        rows = [
            row
            for row in parser
            if (len(row.cells) == width > 1 and "--" not in row.cells[width // 2])
            or self._is_data(row, min_fields)
        ]
        batch = [pl.Series(ROW, [row.number for row in rows], dtype=pl.UInt32)]
        batch += [pl.Series(str(i), [row.cells[i] for row in rows], pl.String) for i in columns]
        return pl.DataFrame(batch)

    def _is_data(self, row: Row, min_fields: int) -> bool:
        """Whether a row of unusual width is data. Refuses a malformed one, and pads a short one."""
        width, count = self.head.width, len(row.cells)
        stripped = Row(row.number, [cell.strip() for cell in row.cells])
        if not any(stripped.cells) or sniffing.is_comment(stripped.cells, width):
            return False
        place = f"{self.file.name}, row {row.number}"
        shape = f"has {count} field{'s' * (count != 1)}, but the table has {width} columns"
        if stripped.extent > width:
            separator = _SEPARATOR_NAMES.get(self.separator, self.separator)
            error = InputError(place, f"{shape}; quote any value that holds a {separator}")
            return self._skip("too many fields", row, error)
        is_note = (
            stripped.extent == 1
            and " " in stripped.cells[0]
            and not sniffing.is_date(stripped.cells[0])
        )
        if count < min_fields and not (self.file.options.skip_incomplete_rows or is_note):
            error = InputError(place, f"{shape}; is a value missing, or the file cut off?")
            return self._skip("too few fields", row, error)
        named = Row(0, self.head.headings).extent if self.head.headings else width
        if min_fields <= count < named and not any(
            w.code == "short_rows" for w in self.head.warnings
        ):
            message = f"{place}: {shape}. In such rows the last columns were taken to be empty"
            self.head.warnings.append(Notice(code="short_rows", message=message))
        row.cells.extend([""] * (width - count))
        return True

    def _skip(self, cause: str, row: Row, error: InputError) -> bool:
        if self.file.on_bad_row is None:
            raise error
        self.file.on_bad_row(cause, row.number, error)
        return False


def _tab_separated(lines: pl.Series, block: str) -> pl.Series:
    if re.search(r'["\[]', block) or re.search(r"[0-9][ \t][0-9]{1,2}:[0-9]{2}", block[:65536]):
        words = lines.str.extract_all(_WORD)
        return words.list.eval(pl.element().str.replace_all("\t", " ")).list.join("\t")
    return lines.str.strip_chars(" \t").str.replace_all("[ \t]+", "\t")


def _detect_separator(
    lines: Sequence[str], kind: TableKind, options: FileReference
) -> tuple[str, list[Row]]:
    """The separator, and the first rows split by it."""
    name, declared = options.path, _DECLARATION.fullmatch(lines[0])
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
        for row in _RowParser(lines, 1, separator, name):
            rows.append(Row(row.number, [cell.strip().strip("\ufeff") for cell in row.cells]))
    return rows


def _score(rows: Sequence[Row], kind: TableKind, options: FileReference) -> tuple[float, ...]:
    """Scores a separator: first by known headings, then by enough columns, then by even rows."""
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
        min(known, kind.min_width + 1) if known > 1 else 0,
        width >= kind.min_width and evenness > 0.7,
        evenness > 0.7,
    )


def _unquoted(cell: str) -> str:
    is_quoted = re.fullmatch(r'"([^"]|"")*"', cell)
    return cell[1:-1].replace('""', '"') if is_quoted else cell
