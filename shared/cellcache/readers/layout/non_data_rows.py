"""Drop the non-data rows of a table: empty rows, repeated headings, units, notes and totals."""

import math
import re
from collections.abc import Collection

import polars as pl

from cellcache.readers.layout import sniffing
from cellcache.readers.raw_table import ROW, RawTable

_TOTAL = re.compile(r"(?i)((grand|sub) ?)?(totals?|totale|sum|summe|gesamt\w*|合计|合計|итого):?")
_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|-+|°|%|#|m|km|s|ms|utc|deg(rees?)?|met(er|re)s?|[kmgt]i?b|bytes|files"
    r"|counts?|units?|text|string|number|int(eger)?|float|double|date(time)?"
)


def is_total_label(cell: str) -> bool:
    return _TOTAL.fullmatch(cell.strip()) is not None


def drop_blank_and_heading_rows(batch: pl.DataFrame, raw: RawTable) -> pl.DataFrame:
    """Headings repeat where several files were concatenated."""
    names = [name for name in batch.columns if name != ROW]
    headings = raw.headings

    def all_equal(names: list[str], to_heading: bool) -> pl.Expr:
        return pl.all_horizontal(
            pl.col(name).fill_null("").str.strip_chars(" \t\xa0\ufeff\x1a")
            == (headings[int(name)] if to_heading and headings else "")
            for name in names
        )

    # If the headings are all numbers, an equal row may well be data.
    repeats = headings is not None and any(sniffing.is_word(headings[int(name)]) for name in names)
    if batch.select((all_equal(names[:1], False) | all_equal(names[:1], repeats)).any()).item():
        return batch.filter(~all_equal(names, False), ~all_equal(names, repeats))
    return batch


def drop_units_notes_and_totals(
    frame: pl.DataFrame, raw: RawTable, ids: Collection[int], needed: Collection[int]
) -> pl.DataFrame:
    """Drop a row of units at the top, and notes and a total at the end, each with a warning."""
    if frame.height > 1 and raw.headings and _is_units(_cells(frame, 0), ids):
        _warn(raw, frame[ROW][0], "units")
        frame = frame.slice(1)
    end = frame.height
    while end > 1 and frame.height - end < 10 and _is_note(_cells(frame, end - 1), needed):
        end -= 1
    is_set_apart = end < frame.height and frame[ROW][end] > frame[ROW][end - 1] + 1
    if is_set_apart:
        _warn(raw, frame[ROW][end], "a note below the table")
        frame = frame.head(end)
    if frame.height > 1 and _is_total(frame, ids, needed):
        _warn(raw, frame[ROW][-1], "a total")
        frame = frame.head(-1)
    return frame


def _cells(frame: pl.DataFrame, row: int) -> dict[int, str]:
    cells = frame.slice(row, 1).drop(ROW).row(0, named=True)
    return {int(name): (cell or "").strip() for name, cell in cells.items()}


def _is_units(cells: dict[int, str], ids: Collection[int]) -> bool:
    values = [cell for column, cell in cells.items() if column not in ids]
    has_no_id = not any(cells[column] for column in ids)
    if has_no_id and any(values) and not any(map(sniffing.is_value, values)):
        return True
    return any(values) and all(
        _UNIT.fullmatch(c) and not sniffing.is_number(c) for c in cells.values() if c
    )


def _is_note(cells: dict[int, str], needed: Collection[int]) -> bool:
    filled = [cell for cell in cells.values() if cell]
    return len(needed) > 1 and len(filled) == 1 and sniffing.is_word(filled[0])


def _is_total(frame: pl.DataFrame, ids: Collection[int], needed: Collection[int]) -> bool:
    """Whether the last row is labelled as a total, and is incomplete or holds a column's sum."""
    cells = _cells(frame, frame.height - 1)
    labelled = [column for column, cell in cells.items() if is_total_label(cell)]
    other_ids = [column for column in needed if column in ids and column not in labelled]
    if not labelled or any(cells[column] for column in other_ids):
        return False
    if not all(cells[column] for column in needed) or set(labelled) - set(ids):
        return True
    return any(_holds_sum(frame[str(c)]) for c in cells if c not in ids and cells[c])


def _holds_sum(cells: pl.Series) -> bool:
    """Whether the last cell is the sum of the others, with either decimal mark."""
    for group, mark in (",", "."), (".", ","):
        text = cells.str.replace_all(rf"[{group}\s']", "").str.replace(mark, ".", literal=True)
        numbers = text.cast(pl.Float64, strict=False).fill_null(0).to_numpy()
        if math.isclose(sum(numbers[:-1].tolist()), numbers[-1], rel_tol=1e-2):
            return True
    return False


def _warn(raw: RawTable, row: int, what: str) -> None:
    raw.warn("rows_skipped", f"{raw.place(row)}: was taken for {what}, and left out")
