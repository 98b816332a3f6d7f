"""Tables with a row for each record."""

from dataclasses import replace

import polars as pl

from cellcache.errors import InputError
from cellcache.readers.containers.body import ROW, Body
from cellcache.readers.containers.inline import InlineBody
from cellcache.readers.gathering import check_encoding, gather
from cellcache.readers.kinds import WEIGHT, Column, TableKind
from cellcache.readers.layout import looks
from cellcache.readers.layout.headings import key_of
from cellcache.readers.limits import ReadLimits
from cellcache.readers.table import Table
from cellcache.readers.times import parse_times
from cellcache.readers.values.cells import Cells
from cellcache.readers.values.ids import as_text, encode_ids, tidy_text
from cellcache.readers.values.numbers import NumberStyle, parse_numbers
from cellcache.schemas.base import Notice
from cellcache.schemas.tables import FileReference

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
    samples = (looks.rough_numbers(body.sample(i)) for i in (x, y))
    if key_of(body.heading(x)) == "xm" or not looks.seem_degrees(*samples):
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
