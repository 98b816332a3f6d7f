"""Matrices, turned into lists of their non-zero cells."""

import numpy as np
import polars as pl

from cellcache.arrays import Floats
from cellcache.errors import InputError
from cellcache.readers.containers.body import ROW, Body
from cellcache.readers.gathering import check_encoding, gather
from cellcache.readers.kinds import Column, TableKind
from cellcache.readers.layout.asides import is_total_label
from cellcache.readers.layout.grid_shape import GridShape
from cellcache.readers.limits import ReadLimits
from cellcache.readers.table import Grid, Table
from cellcache.readers.values.cells import Cells
from cellcache.readers.values.ids import encode_ids, numbered_ids
from cellcache.readers.values.numbers import NumberStyle, parse_numbers
from cellcache.schemas.base import Notice
from cellcache.schemas.tables import FileReference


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
