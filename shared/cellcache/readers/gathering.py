"""A file's wanted columns in memory, with ids held as codes from the first batch on."""

from collections.abc import Collection, Iterator, Sequence

import polars as pl

from cellcache.errors import InputError
from cellcache.readers.containers.body import ROW, Body
from cellcache.readers.layout.asides import without_fillers, without_margins
from cellcache.readers.limits import ReadLimits
from cellcache.readers.values.cells import Cells, first_true
from cellcache.readers.values.ids import as_text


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
