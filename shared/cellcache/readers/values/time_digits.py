"""Times that are written as one number: counts since an epoch, and compact dates."""

import polars as pl

from cellcache.readers.values.cells import Cells, shown
from cellcache.schemas.base import Notice

COUNTS = {"epoch_s": 1e6, "epoch_ms": 1e3, "epoch_us": 1.0, "epoch_ns": 1e-3, "excel": 86400e6}
"""Microseconds in one of each count."""

_EXCEL_DAYS_BEFORE_1970 = 25569
# Each count's range from 1973 to 2198. They lie far apart, so the size tells the unit.
_EPOCH_RANGES = {name: (1e14 / unit, 7.2e15 / unit) for name, unit in list(COUNTS.items())[:4]}
_EXCEL_RANGE = (32874, 60000)
_COMPACT_CLOCKS = {8: "", 10: "%H", 12: "%H%M", 14: "%H%M%S", 17: "%H%M%S%3f"}
_YEAR, _MONTH, _DAY = "(199[0-9]|20[0-9]{2})", "(0[1-9]|1[0-2])", "(0[1-9]|[12][0-9]|3[01])"
_CLOCK = "(([01][0-9]|2[0-3])([0-5][0-9]([0-5][0-9]([0-9]{3})?)?)?)?"
_COMPACT_DATES = {
    "year_first": ("%Y%m%d", _YEAR + _MONTH + _DAY),
    "day_first": ("%d%m%Y", _DAY + _MONTH + _YEAR),
    "month_first": ("%m%d%Y", _MONTH + _DAY + _YEAR),
}
_SET_FORMAT = 'set "time_format", for example to "epoch_s", "excel" or "%y%m%d%H%M%S"'


def counted_times(values: pl.Series, count: str) -> pl.Series:
    """Datetimes without a zone, and null for what is no number."""
    numbers = _numbers(values)
    if count == "excel":
        # A day's fraction holds no exact seconds.
        ticks = ((numbers - _EXCEL_DAYS_BEFORE_1970) * 86400e3).round() * 1e3
    else:
        ticks = (numbers * COUNTS[count]).round()
    ticks = ticks.set(~(ticks.abs() < 1e16).fill_null(True), None)
    return ticks.cast(pl.Int64).cast(pl.Datetime("us"))


def _numbers(values: pl.Series) -> pl.Series:
    numbers = values.cast(pl.Float64, strict=False)
    if numbers.null_count() > values.null_count():
        numbers = values.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    return numbers


def form_of_digits(cells: Cells, date_order: str | None, warnings: list[Notice]) -> str | None:
    """A count's name or a pattern, by what most cells are. None if they are not numbers."""
    filled = cells.values.drop_nulls()
    sample = filled.gather_every(max(1, filled.len() // 5000))
    numbers = _numbers(sample).drop_nans().drop_nulls()
    if numbers.len() * 2 <= sample.len():
        return None
    row = cells.values.is_not_null().arg_true()[0]
    digits = sample.cast(pl.String).str.strip_suffix(".0")
    if pattern := _compact_pattern(cells, row, digits, date_order):
        return pattern
    middle = numbers.sort()[numbers.len() // 2]
    is_usual_epoch = 1e9 <= middle < 2e9 or 1e12 <= middle < 2e12
    if not is_usual_epoch and digits.str.contains(f"^[0-9]{{2}}{_MONTH}{_DAY}{_CLOCK}$").all():
        raise cells.error(row, f"may be a count or a date with a short year; {_SET_FORMAT}")
    for count, (low, high) in _EPOCH_RANGES.items():
        if low <= middle < high:
            cells.refuse(
                ~_numbers(cells.values).is_between(low, high),
                f"is out of scale with the other times, which are {count}",
            )
            return count
    if middle >= _EPOCH_RANGES["epoch_s"][0]:
        raise cells.error(row, f"is no time in a known unit; {_SET_FORMAT}")
    is_excel = numbers.is_between(*_EXCEL_RANGE).sum() >= 0.9 * numbers.len()
    meaning = "a spreadsheet's count of days" if is_excel else "a count of seconds"
    message = f"{shown(cells.values[row])} was read as {meaning}; if it is not, {_SET_FORMAT}"
    warnings.append(Notice(code="time_guessed", message=f"{cells.place_of(row)}: {message}"))
    return "excel" if is_excel else "epoch_s"


def _compact_pattern(
    cells: Cells, row: int, digits: pl.Series, date_order: str | None
) -> str | None:
    length = digits.str.len_bytes().mode().sort()[0]
    if length not in _COMPACT_CLOCKS:
        return None
    shares = {
        order: digits.str.contains(f"^{date}{_CLOCK}$").sum() / digits.len()
        for order, (_, date) in _COMPACT_DATES.items()
        # Ten digits that start with a day or a month are epoch seconds too.
        if order == date_order or (date_order is None and (length != 10 or order == "year_first"))
    }
    fitting = [order for order, share in shares.items() if share == max(shares.values()) > 0.5]
    if not fitting:
        return None
    if len(fitting) > 1 and fitting[0] != "year_first":
        raise cells.error(row, 'may have the day or the month first; set "date_order"')
    return _COMPACT_DATES[fitting[0]][0] + _COMPACT_CLOCKS[length]
