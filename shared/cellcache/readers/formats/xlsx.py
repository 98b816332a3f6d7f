"""xlsx workbooks, read whole with fastexcel."""

import zipfile
from collections.abc import Iterable, Iterator, Sequence

import fastexcel
import polars as pl

from cellcache.errors import InputError, quote_raw, quote_some
from cellcache.readers.formats.input_file import InputFile, refusing_damaged_archive
from cellcache.readers.kinds import TableKind
from cellcache.readers.layout.header import find_head, known_headings
from cellcache.readers.layout.headings import normalise_heading
from cellcache.readers.raw_table import HEAD_ROWS, ROW, RawTable, Row
from cellcache.readers.sources import LimitError
from cellcache.readers.values.ids import as_text
from cellcache.schemas.base import FileReference, Notice

# The parser allocates a sheet's whole bounding rectangle, however empty, at this cost per cell.
_CELL_BYTES = 32
_MAX_CELLS = 100_000_000
_MAY_BE_GROUPED = r"^[1-9][0-9]{0,2}\.[0-9]{3}$"
_FILLED_CELL = r"""<(?:\w+:)?c\s[^>]*?\br\s*=\s*["']([A-Za-z]+[0-9]+)["'](?:[^>]*[^/>])?>"""


def open_xlsx(file: InputFile, kind: TableKind) -> RawTable:
    _check_size(file)
    options, damaged = file.options, "the workbook is damaged; save it again as xlsx or CSV"
    with file.refusing(damaged, fastexcel.FastExcelError):
        book = fastexcel.read_excel(file.path.read_bytes())
        sheet, others = _choose_sheet(book, kind, options)
        cells, has_numbers_as_text = _cells(book, sheet)
    name = f"{options.path}, sheet {sheet}" if len(book.sheet_names) > 1 else options.path
    head = find_head(_first_rows(cells, options), kind, options, name)
    if others:
        skipped = quote_some(others, 12, quote_raw)
        message = f'{name}: only this sheet was read, not {skipped}; to choose, set "sheet"'
        head.warnings.append(Notice(code="sheet_guessed", message=message))

    def fetch(columns: Sequence[int], _: int) -> Iterator[pl.DataFrame]:
        yield cells.filter(pl.col(ROW) >= head.first_row).select(ROW, *map(str, columns))

    # Numbers stored as text have an unknown decimal mark, like those of a tab-separated file.
    separator = "\t" if has_numbers_as_text else None
    return RawTable(name, head, fetch, separator, may_have_non_data_rows=True)


def _check_size(file: InputFile) -> None:
    """Stream through every part to check the limits, before the parser loads it all into memory."""
    name, size_bytes = file.name, 0
    with refusing_damaged_archive(name), zipfile.ZipFile(file.path) as archive:
        for member in archive.infolist():
            rows = columns = 0
            tail = b""
            with archive.open(member) as part:
                for chunk in file.chunks(part, size_bytes):
                    size_bytes += len(chunk)
                    last_row, last_column = _last_cell(tail + chunk)
                    rows, columns = max(rows, last_row), max(columns, last_column)
                    tail = chunk[-1024:]
            file.limits.check_bytes(rows * columns * _CELL_BYTES, name)
            if rows * columns > _MAX_CELLS:
                reason = f"spans {rows:,} rows and {columns:,} columns, over the limit of"
                raise LimitError(name, f"a sheet {reason} {_MAX_CELLS:,} cells; clear stray cells")


def _last_cell(xml: bytes) -> tuple[int, int]:
    """The highest row and column of any filled cell in a chunk of a sheet's XML."""
    tags = pl.Series([xml.decode("latin-1")]).str.extract_all(_FILLED_CELL).explode().drop_nulls()
    references = tags.str.extract(_FILLED_CELL).str.to_uppercase()
    rows = references.str.extract("([0-9]{1,18})").cast(pl.Int64).to_numpy()
    letters = references.str.extract("([A-Z]{1,8})").unique()
    columns = (sum((ord(c) - 64) * 26**i for i, c in enumerate(name[::-1])) for name in letters)
    return int(rows.max(initial=0)), max(columns, default=0)


def _choose_sheet(
    book: fastexcel.ExcelReader, kind: TableKind, options: FileReference
) -> tuple[str, list[str]]:
    """The sheet to read, and any others that score as high."""
    names, wanted = book.sheet_names, options.sheet
    if wanted is not None:
        for number, name in enumerate(names, 1):
            if wanted == number or str(wanted).strip().lower() == name.strip().lower():
                return name, []
        present = quote_some(names, 12, quote_raw)
        raise InputError(options.path, f"has no sheet {quote_raw(wanted)}, only {present}")
    if len(names) == 1:
        return names[0], []
    scores = {name: _sheet_score(book, name, kind, options) for name in names}
    if not scores:
        raise InputError(options.path, "has no sheets")
    best, *others = [name for name, score in scores.items() if score == max(scores.values())]
    return best, others


def _sheet_score(
    book: fastexcel.ExcelReader, name: str, kind: TableKind, options: FileReference
) -> tuple[int, ...]:
    try:
        text = _load(book, name, "string", HEAD_ROWS + (options.skip_rows or 0))
    except fastexcel.FastExcelError:
        return (0,)  # For example, a sheet that holds a chart.
    rows = _first_rows(_numbered(text), options)
    known = max((known_headings(row, kind, options) for row in rows[:60]), default=0)
    is_visible = book.load_sheet(name, n_rows=1).visible == "visible"
    return (
        bool(rows),
        is_visible,
        normalise_heading(name) == kind.name,
        min(known, max(2, kind.min_width)),
    )


def _load(
    book: fastexcel.ExcelReader, sheet: str, dtype: fastexcel.DType, rows: int | None = None
) -> pl.DataFrame:
    loaded = book.load_sheet(sheet, header_row=None, skip_rows=0, n_rows=rows, dtypes=dtype)
    return loaded.to_polars()


def _cells(book: fastexcel.ExcelReader, sheet: str) -> tuple[pl.DataFrame, bool]:
    """Every cell as text, and whether ambiguous numbers such as 1.234 were stored as text.

    fastexcel cuts numbers to nine decimals when it reads them as text, and does not report a cell's
    type. But only numeric cells can be read as booleans, so the sheet is read in all three types.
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


def _first_rows(cells: pl.DataFrame, options: FileReference) -> list[Row]:
    if cells.width == 1:
        return []
    filled = pl.any_horizontal(pl.exclude(ROW).is_not_null())
    head = cells.filter(filled, pl.col(ROW) > (options.skip_rows or 0)).head(HEAD_ROWS)
    return [Row(row[0], [(cell or "").strip() for cell in row[1:]]) for row in head.rows()]
