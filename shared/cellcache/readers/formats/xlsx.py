"""xlsx workbooks."""

import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import fastexcel
import polars as pl

from cellcache.errors import InputError
from cellcache.readers.formats.input_file import naming_damage, pieces
from cellcache.readers.kinds import TableKind
from cellcache.readers.layout.header import HEAD_ROWS, Row, find_start, known_headings
from cellcache.readers.layout.headings import key_of
from cellcache.readers.raw_table import ROW, Body
from cellcache.readers.sources import LimitError, ReadLimits
from cellcache.readers.values.ids import as_text
from cellcache.readers.values.raw_column import listed, shown
from cellcache.schemas.base import FileReference, Notice

# The parser lays a sheet out as a full rectangle, at about this cost, however empty it is.
_CELL_BYTES = 32
_MOST_CELLS = 100_000_000
_MAY_BE_GROUPED = r"^[1-9][0-9]{0,2}\.[0-9]{3}$"
_FILLED_CELL = r"""<(?:\w+:)?c\s[^>]*?\br\s*=\s*["']([A-Za-z]+[0-9]+)["'](?:[^>]*[^/>])?>"""


def open_workbook(path: Path, kind: TableKind, options: FileReference, limits: ReadLimits) -> Body:
    _check_size(path, options.path, limits)
    with _naming_damage(options.path):
        book = fastexcel.read_excel(path.read_bytes())
        sheet, others = _choose_sheet(book, kind, options)
        cells, has_numbers_as_text = _cells(book, sheet)
    name = f"{options.path}, sheet {sheet}" if len(book.sheet_names) > 1 else options.path
    start = find_start(_head(cells, options), kind, options, name)
    if others:
        message = f'{name}: only this sheet was read, not {listed(others)}; to choose, set "sheet"'
        start.warnings.append(Notice(code="sheet_guessed", message=message))

    def fetch(columns: Sequence[int], _: int) -> Iterator[pl.DataFrame]:
        yield cells.filter(pl.col(ROW) >= start.first_row).select(ROW, *map(str, columns))

    # Such numbers are in as much doubt as a text file's.
    separator = "\t" if has_numbers_as_text else None
    return Body(name, start, fetch, separator, is_free_form=True)


@contextmanager
def _naming_damage(name: str) -> Iterator[None]:
    try:
        yield
    except fastexcel.FastExcelError:
        raise InputError(name, "the workbook is damaged; save it again as xlsx or CSV") from None


def _check_size(path: Path, name: str, limits: ReadLimits) -> None:
    """Unpack every part once, keeping nothing, before the parser holds it all in memory."""
    size_bytes = 0
    with naming_damage(name), zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            rows = columns = 0
            tail = b""
            with archive.open(member) as part:
                for piece in pieces(part, name, limits, size_bytes):
                    size_bytes += len(piece)
                    last_row, last_column = _extent(tail + piece)
                    rows, columns = max(rows, last_row), max(columns, last_column)
                    tail = piece[-1024:]
            limits.check_bytes(rows * columns * _CELL_BYTES, name)
            if rows * columns > _MOST_CELLS:
                reason = f"spans {rows:,} rows and {columns:,} columns, over the limit of"
                raise LimitError(name, f"a sheet {reason} {_MOST_CELLS:,} cells; clear stray cells")


def _extent(xml: bytes) -> tuple[int, int]:
    """The last row and column among the cells in a piece of a sheet."""
    tags = pl.Series([xml.decode("latin-1")]).str.extract_all(_FILLED_CELL).explode().drop_nulls()
    references = tags.str.extract(_FILLED_CELL).str.to_uppercase()
    rows = references.str.extract("([0-9]{1,18})").cast(pl.Int64).to_numpy()
    letters = references.str.extract("([A-Z]{1,8})").unique()
    columns = (sum((ord(c) - 64) * 26**i for i, c in enumerate(name[::-1])) for name in letters)
    return int(rows.max(initial=0)), max(columns, default=0)


def _choose_sheet(
    book: fastexcel.ExcelReader, kind: TableKind, options: FileReference
) -> tuple[str, list[str]]:
    """The sheet to read, and any others that look as fitting."""
    names, wanted = book.sheet_names, options.sheet
    if wanted is not None:
        for number, name in enumerate(names, 1):
            if wanted == number or str(wanted).strip().lower() == name.strip().lower():
                return name, []
        raise InputError(options.path, f"has no sheet {shown(wanted)}, only {listed(names)}")
    if len(names) == 1:
        return names[0], []
    scores = {name: _fit(book, name, kind, options) for name in names}
    if not scores:
        raise InputError(options.path, "has no sheets")
    best, *others = [name for name, score in scores.items() if score == max(scores.values())]
    return best, others


def _fit(
    book: fastexcel.ExcelReader, name: str, kind: TableKind, options: FileReference
) -> tuple[int, ...]:
    try:
        text = _load(book, name, "string", HEAD_ROWS + (options.skip_rows or 0))
    except fastexcel.FastExcelError:
        return (0,)  # A chart, for one.
    rows = _head(_numbered(text), options)
    known = max((known_headings(row, kind, options) for row in rows[:60]), default=0)
    is_visible = book.load_sheet(name, n_rows=1).visible == "visible"
    return bool(rows), is_visible, key_of(name) == kind.name, min(known, max(2, kind.least_width))


def _load(
    book: fastexcel.ExcelReader, sheet: str, dtype: fastexcel.DType, rows: int | None = None
) -> pl.DataFrame:
    loaded = book.load_sheet(sheet, header_row=None, skip_rows=0, n_rows=rows, dtypes=dtype)
    return loaded.to_polars()


def _cells(book: fastexcel.ExcelReader, sheet: str) -> tuple[pl.DataFrame, bool]:
    """Every cell as text, and whether the cells like 1.234 were text already.

    Read as text alone, numbers would be cut to nine decimals. The parser tells no cell's type,
    but it reads only true numbers as booleans.
    """
    text, numbers, flags = (_load(book, sheet, dtype) for dtype in ("string", "float", "boolean"))
    columns, typed = [], []
    for words, values, flag in zip(text, numbers, flags, strict=True):
        columns.append(as_text(values).zip_with(flag.is_not_null(), words))
        typed.append(flag.filter(words.str.contains(_MAY_BE_GROUPED)).is_not_null())
    are_text = any(map(len, typed)) and not any(map(pl.Series.any, typed))
    return _numbered(columns), are_text


def _numbered(columns: Iterable[pl.Series]) -> pl.DataFrame:
    frame = pl.DataFrame([column.alias(str(i)) for i, column in enumerate(columns)])
    return frame.with_row_index(ROW, 1)


def _head(cells: pl.DataFrame, options: FileReference) -> list[Row]:
    if cells.width == 1:
        return []
    filled = pl.any_horizontal(pl.exclude(ROW).is_not_null())
    head = cells.filter(filled, pl.col(ROW) > (options.skip_rows or 0)).head(HEAD_ROWS)
    return [Row(row[0], [(cell or "").strip() for cell in row[1:]]) for row in head.rows()]
