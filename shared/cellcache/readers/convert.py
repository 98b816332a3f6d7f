"""Tables with a row for each record."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from cellcache.arrays import Floats
from cellcache.errors import InputError
from cellcache.readers.formats.inline import InlineBody
from cellcache.readers.kinds import WEIGHT, Column, TableKind
from cellcache.readers.layout import sniffing
from cellcache.readers.layout.headings import key_of
from cellcache.readers.layout.grid import GridShape
from cellcache.readers.layout.non_data_rows import is_total_label, without_fillers, without_margins
from cellcache.readers.raw_table import ROW, Body
from cellcache.readers.sources import ReadLimits
from cellcache.readers.table import Grid, Table
from cellcache.readers.values.ids import as_text, encode_ids, numbered_ids, tidy_text
from cellcache.readers.values.numbers import NumberStyle, parse_numbers
from cellcache.readers.values.raw_column import Cells, first_true
from cellcache.readers.values.times import parse_times
from cellcache.schemas.base import FileReference, Notice

_SHARE_A_DECIMAL_MARK = ("lat", "lon", "x_m", "y_m", "cache_size")


def read_list(
    body: Body, kind: TableKind, taken: dict[str, int], options: FileReference, limits: ReadLimits
) -> Table:
    taken = _degrees_as_degrees(body, taken, options)
    columns = [column for column in kind.columns if column.name in taken]
    rows, raw = _raw_columns(body, columns, taken, limits)
    # Each raw column is let go as soon as it is converted.
    frame = pl.DataFrame([_convert(body, rows, raw, c, taken, options).rechunk() for c in columns])
    rows, frame = _complete_rows(body, rows, frame, columns, taken, options)
    labels = {name: body.label(i) for name, i in taken.items()}
    if WEIGHT in kind.columns and "weight" not in taken:
        labels["weight"] = "1 for each row"
        frame = frame.with_columns(weight=pl.repeat(1.0, pl.len(), dtype=pl.Float64))
    for column in columns:
        if not column.required and frame[column.name].null_count() == frame.height:
            frame.drop_in_place(column.name)
            del labels[column.name]
    return Table(frame, body.name, labels, body.locator(rows, taken))


def _raw_columns(
    body: Body, columns: list[Column], taken: dict[str, int], limits: ReadLimits
) -> tuple[pl.Series, dict[str, pl.Series]]:
    """The rows' numbers, and the cells for each name."""
    ids = {taken[c.name] for c in columns if c.content == "id"}
    values = {taken[c.name] for c in columns if c.content in ("number", "time")}
    needed = {taken[c.name] for c in columns if c.required}
    raw = gather(body, sorted(set(taken.values())), ids=ids - values, needed=needed, limits=limits)
    return raw[ROW], {name: raw[str(i)] for name, i in taken.items()}


def _degrees_as_degrees(
    body: Body, taken: dict[str, int], options: FileReference
) -> dict[str, int]:
    """GIS programs call longitude and latitude X and Y."""
    if "x_m" not in taken or "x_m" in options.columns or body.start.headings is None:
        return taken
    x, y = taken["x_m"], taken["y_m"]
    samples = (sniffing.rough_numbers(body.sample(i)) for i in (x, y))
    if key_of(body.heading(x)) == "xm" or not sniffing.seem_degrees(*samples):
        return taken
    message = (
        f"{body.name}: columns {body.heading(x)} and {body.heading(y)} seem to hold degrees, and "
        'were taken for lon and lat; if they are metres, name them x_m and y_m in "columns"'
    )
    body.start.warnings.append(Notice(code="columns_guessed", message=message))
    return {{"x_m": "lon", "y_m": "lat"}.get(name, name): i for name, i in taken.items()}


def _convert(
    body: Body,
    rows: pl.Series,
    raw: dict[str, pl.Series],
    column: Column,
    taken: dict[str, int],
    options: FileReference,
) -> pl.Series:
    source, warnings = taken[column.name], body.start.warnings
    cells = Cells(raw.pop(column.name), lambda row: body.place(rows[row], source))
    if column.content == "id":
        if not isinstance(cells.values.dtype, pl.Categorical):
            cells = replace(cells, values=as_text(cells.values).cast(pl.Categorical))
        check_encoding(body, cells)
        values = encode_ids(cells, verbatim=isinstance(body, InlineBody), warnings=warnings)
    elif column.content == "text":
        values = tidy_text(as_text(cells.values))
        check_encoding(body, replace(cells, values=values))
    elif column.content == "time":
        if "date" in taken:
            cells = replace(cells, values=_joined(raw.pop("date"), cells.values))
        values = parse_times(cells, options, warnings)
    else:
        others = [taken[name] for name in _SHARE_A_DECIMAL_MARK if name in taken]
        neighbours = [cell for i in others if i != source for cell in body.sample(i)]
        style = NumberStyle(options.decimal, body.separator, neighbours)
        values = parse_numbers(cells, column, style, warnings)
    return values.alias(column.name)


def _joined(dates: pl.Series, clocks: pl.Series) -> pl.Series:
    """A workbook gives each date a midnight, and each time of day a date."""
    day = as_text(dates).str.strip_chars().str.replace(r"[ T]00:00:00[.0]*$", "")
    clock = as_text(clocks).str.strip_chars().str.replace("^1899-12-3[01] ", "")
    if clock.str.contains("^[0-9]{1,6}$").all():
        longest = clock.str.len_bytes().to_numpy().max(initial=0)
        clock = clock.str.zfill(int(longest + longest % 2))
    return day + " " + clock.replace("", None)


def _complete_rows(
    body: Body,
    rows: pl.Series,
    frame: pl.DataFrame,
    columns: list[Column],
    taken: dict[str, int],
    options: FileReference,
) -> tuple[pl.Series, pl.DataFrame]:
    gappy = [c.name for c in columns if c.required and frame[c.name].has_nulls()]
    if not gappy:
        return rows, frame
    is_incomplete = frame.select(pl.any_horizontal(pl.col(gappy).is_null())).to_series()
    first = is_incomplete.arg_true()[0]
    name = next(name for name in gappy if frame[name][first] is None)
    place = body.place(rows[first], taken[name])
    count = f"{is_incomplete.sum():,} of {frame.height:,} rows"
    if not options.skip_incomplete_rows:
        reason = f"is empty or holds an error, but {name} is needed"
        if not isinstance(body, InlineBody):
            reason += f'. Mend it, or set "skip_incomplete_rows" to leave out {count}'
        raise InputError(place, reason)
    message = f"{place}: has no {name}. For lack of a value, {count} were left out"
    body.start.warnings.append(Notice(code="rows_skipped", message=message))
    frame = frame.filter(~is_incomplete)
    frame = frame.with_columns(_in_use(ids) for ids in frame if isinstance(ids.dtype, pl.Enum))
    return rows.filter(~is_incomplete), frame


def _in_use(ids: pl.Series) -> pl.Series:
    used = ids.drop_nulls().unique(maintain_order=True).cast(pl.String)
    return ids.cast(pl.String).cast(pl.Enum(used))


def read_grid(
    body: Body, kind: TableKind, shape: GridShape, options: FileReference, limits: ReadLimits
) -> Table:
    assert kind.grid is not None
    down, across, value = kind.grid
    labels = [] if shape.label_column is None else [shape.label_column]
    columns = _without_total(body, shape)
    if not columns:
        raise InputError(body.name, "has labels, but no column of numbers")
    raw = gather(
        body,
        labels + columns,
        ids=labels,
        needed=[*labels, columns[-1]],
        limits=limits,
        cells_per_row=len(columns),
    )
    rows = raw[ROW]
    matrix = np.stack(
        np.split(_numbers(body, raw, columns, kind.column(value), options), len(columns)), axis=1
    )
    row_ids, column_ids = _row_ids(body, raw, shape), _column_ids(body, columns, shape)
    has_labels = (bool(labels), shape.has_column_labels)
    if shape.is_transposed:
        matrix, row_ids, column_ids, has_labels = matrix.T, column_ids, row_ids, has_labels[::-1]
    at_row, at_column = np.nonzero(matrix)
    frame = pl.DataFrame(
        {
            down: row_ids.gather(at_row),
            across: column_ids.gather(at_column),
            value: matrix[at_row, at_column],
        }
    )
    in_file = (at_column, at_row) if shape.is_transposed else (at_row, at_column)

    def place_of(cell: int, _: str) -> str:
        return body.place(rows[int(in_file[0][cell])], columns[in_file[1][cell]])

    sides = ["each row" if not labels else body.label(labels[0]), "each column"]
    taken = dict(zip((down, across), sides[::-1] if shape.is_transposed else sides, strict=True))
    grid = Grid((matrix.shape[0], matrix.shape[1]), has_labels[0], has_labels[1])
    return Table(frame, body.name, taken | {value: "the cells"}, place_of, grid=grid)


def _without_total(body: Body, shape: GridShape) -> list[int]:
    """A pivot table ends with a column of totals."""
    columns = shape.cell_columns
    if len(columns) < 2 or not is_total_label(body.heading(columns[-1])):
        return columns
    message = (
        f"{body.name}, column {body.heading(columns[-1])}: was taken for a total, and left out"
    )
    body.start.warnings.append(Notice(code="column_skipped", message=message))
    return columns[:-1]


def _numbers(
    body: Body, raw: pl.DataFrame, columns: list[int], content: Column, options: FileReference
) -> Floats:
    """Column after column. All cells are parsed together, so that they share a decimal mark."""
    parts = [raw[str(i)] for i in columns]
    common = pl.Float64 if all(part.dtype.is_numeric() for part in parts) else pl.String
    cells = Cells(
        pl.concat([part.cast(common) for part in parts]),
        lambda at: body.place(raw[ROW][at % raw.height], columns[at // raw.height]),
    )
    style = NumberStyle(options.decimal, body.separator)
    return parse_numbers(cells, content, style, body.start.warnings).fill_null(0).to_numpy()


def _row_ids(body: Body, raw: pl.DataFrame, shape: GridShape) -> pl.Series:
    if shape.label_column is None:
        return numbered_ids(raw.height)
    labels = raw[str(shape.label_column)]
    return _labels(body, Cells(labels, lambda row: body.place(raw[ROW][row], shape.label_column)))


def _column_ids(body: Body, columns: list[int], shape: GridShape) -> pl.Series:
    if body.start.headings is None or not shape.has_column_labels:
        return numbered_ids(len(columns))
    dictionary = pl.Categorical(pl.Categories.random())
    labels = pl.Series([body.start.headings[i] for i in columns], dtype=dictionary)
    return _labels(body, Cells(labels, lambda at: f"{body.name}, column {columns[at] + 1}"))


def _labels(body: Body, cells: Cells) -> pl.Series:
    check_encoding(body, cells)
    ids = encode_ids(cells, verbatim=False, warnings=body.start.warnings)
    cells.refuse(ids.is_null(), "is no label, though the other rows and columns have one")
    return ids


def gather(
    body: Body,
    columns: Sequence[int],
    *,
    ids: Collection[int],
    needed: Collection[int],
    limits: ReadLimits,
    cells_per_row: int = 1,
) -> pl.DataFrame:
    """The rows' numbers under `ROW`, and column i under `str(i)`."""
    dictionaries = {str(i): pl.Categorical(pl.Categories.random()) for i in ids}
    least_fields = max(needed, default=0) + 1
    batches = [
        batch.with_columns(_as_codes(batch[name], dtype) for name, dtype in dictionaries.items())
        for batch in _checked(body, columns, least_fields, limits, cells_per_row)
    ]
    if not batches:
        schema = {str(i): dictionaries.get(str(i), pl.String()) for i in columns}
        return pl.DataFrame(schema=schema).with_row_index(ROW)
    frame = pl.concat(batches, rechunk=False)
    return without_margins(frame, body, ids, needed) if body.is_free_form else frame


def _as_codes(ids: pl.Series, dictionary: pl.Categorical) -> pl.Expr:
    """As expressions, a batch's columns are encoded side by side."""
    if not ids.dtype.is_integer():
        return pl.lit(as_text(ids)).cast(dictionary)
    distinct = ids.drop_nulls().unique()
    codes = as_text(distinct).cast(dictionary)
    numbers = pl.int_range(distinct.len(), dtype=pl.UInt32, eager=True)
    position = pl.col(ids.name).replace_strict(distinct, numbers, return_dtype=pl.UInt32)
    return pl.lit(codes).gather(position)


def _checked(
    body: Body, columns: Sequence[int], least_fields: int, limits: ReadLimits, cells_per_row: int
) -> Iterator[pl.DataFrame]:
    rows = 0
    for batch in body.fetch(columns, least_fields):
        for name, dtype in batch.schema.items():
            if dtype.is_nested() or isinstance(dtype, pl.Duration):
                place = f"{body.name}, column {body.heading(int(name))}"
                raise InputError(place, f"holds values of type {dtype}, not text, numbers or times")
            if dtype == pl.Binary:
                batch = batch.with_columns(as_text(batch[name]))
        batch = without_fillers(batch, body) if body.is_free_form else batch
        rows += batch.height * cells_per_row
        limits.check_rows(rows, body.name)
        yield batch


def check_encoding(body: Body, cells: Cells) -> None:
    """A guessed encoding matters, and is reported or refused, once a value is not ASCII."""
    if body.check_text is None:
        return
    text = pl.first().cat if isinstance(cells.values.dtype, pl.Categorical) else pl.first().str
    is_foreign = cells.values.to_frame().select(text.len_bytes() != text.len_chars())
    row = first_true(is_foreign.to_series())
    if row is not None:
        body.check_text(cells.values[row], cells.place_of(row))
        body.check_text = None
