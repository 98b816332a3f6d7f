"""Parse a column of times into UTC: typed values, text, epoch numbers or compact dates."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime
from zoneinfo import available_timezones

import polars as pl

from cellcache.errors import InputError, quote_raw
from cellcache.readers.values.raw_column import RawColumn, first_true
from cellcache.readers.values.time_patterns import ORDERS, TimePattern, pattern_of
from cellcache.schemas.base import FileReference, Notice

_TIME = pl.Datetime("us", "UTC")
_EARLIEST, _LATEST = datetime(1960, 1, 1, tzinfo=UTC), datetime(2200, 1, 1, tzinfo=UTC)
_MAX_PATTERNS = 24
_ODD_CLOCK = r"^(\w+[-./]\w+[-./][0-9]+)[-_ T]([0-9]{2})[-.]([0-9]{2})[-.]([0-9]{2})"
_NOT_A_TIME = 'is not a time like 2026-03-14T09:30:00Z; for another form, set "time_format"'
_SET_ORDER = 'set "date_order" to "day_first", "month_first" or "year_first"'
_UNIT_US = {"epoch_s": 1e6, "epoch_ms": 1e3, "epoch_us": 1.0, "epoch_ns": 1e-3, "excel": 86400e6}
"""Microseconds in one unit of each numeric `time_format`."""
_EXCEL_DAYS_BEFORE_1970 = 25569
# The years 1973 to 2198 in each unit. The ranges don't overlap, so a number's size gives its unit.
_EPOCH_RANGES = {unit: (1e14 / us, 7.2e15 / us) for unit, us in list(_UNIT_US.items())[:4]}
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


def parse_time(value: str | float | date, *, place: str, time_zone: str | None = None) -> datetime:
    """One time, in any form that a log may have. Without an offset it lies in `time_zone`."""
    text = value.isoformat() if isinstance(value, date) else str(value)
    cells = RawColumn(pl.Series([text]), lambda _: place)
    with suppress(InputError):
        time = parse_times(cells, FileReference(path=place, time_zone=time_zone), [])[0]
        if isinstance(time, datetime):
            return time
    raise cells.error(0, "is not a clear time; write it like 2026-03-14 or 2026-03-14T09:30Z")


def check_time_zone(zone: str | None, place: str) -> None:
    if zone is not None and zone not in available_timezones() - {"localtime", "Factory"}:
        raise InputError(
            place, f"time_zone {quote_raw(zone)} is no IANA zone such as Europe/Berlin"
        )


def parse_times(cells: RawColumn, options: FileReference, warnings: list[Notice]) -> pl.Series:
    """Datetimes in UTC, and null for empty cells."""
    values, zone = cells.values, options.time_zone
    if isinstance(values.dtype, pl.Datetime) and values.dtype.time_zone:
        times = values.dt.convert_time_zone("UTC").cast(_TIME)
    elif isinstance(values.dtype, pl.Datetime | pl.Date):
        times = _from_local(values.cast(pl.Datetime("us")), zone)
    else:
        values = values.fill_nan(None) if values.dtype.is_float() else values
        values = values if values.dtype.is_numeric() else cells.text()
        times = _from_untyped(replace(cells, values=values), options, warnings)
    wrong = ~times.is_between(_EARLIEST, _LATEST).fill_null(False) & values.is_not_null()
    given = f"does not fit time_format {quote_raw(options.time_format)}"
    cells.refuse(wrong, given if options.time_format else _NOT_A_TIME)
    return times


def _from_untyped(cells: RawColumn, options: FileReference, warnings: list[Notice]) -> pl.Series:
    form = options.time_format or _numeric_format(cells, options.date_order, warnings)
    if form in _UNIT_US:
        times = _from_number(cells.values, form)
        return _from_local(times, options.time_zone if form == "excel" else None)
    text = cells.values.cast(pl.String)
    if form is None:
        return _from_text(RawColumn(_normalise_spelling(text), cells.place_of), options)
    if not options.time_format:
        text = text.str.strip_suffix(".0")
    return _strptime(text, TimePattern(form), options.time_zone)


def _normalise_spelling(text: pl.Series) -> pl.Series:
    """Rewrite what strptime can't match: `09.30.00`, `09:30:00,5`, `GMT+1`, `Z[Europe/Rome]`."""
    if not text.str.contains(r"[0-9],[0-9]|[TC][-+][0-9]|.\[|[^ -~]|  |" + _ODD_CLOCK).any():
        return text
    return (
        text.str.normalize("NFKC")
        .str.replace_all(" +", " ")
        .str.replace(_ODD_CLOCK, "$1 $2:$3:$4")
        .str.replace(r"(:[0-9]{2}:[0-9]{2}),([0-9]+)", "$1.$2")
        .str.replace(r"(GMT|UTC)([-+])([0-9](:[0-9]{2})?)$", "${1}${2}0$3")
        .str.replace(r"([-+][0-9:]{5}|Z)\[[A-Za-z_/]+\]$", "$1")
        .str.replace_all(r"[年月]", "-")
        .str.replace("日", "")
    )


def _from_text(cells: RawColumn, options: FileReference) -> pl.Series:
    """Parse with the one order of day and month that fits the whole column."""
    text, zone = cells.values, options.time_zone
    day_first, needs_order = _by_patterns(text, options.date_order or "day_first", zone)
    if options.date_order or not needs_order:
        return day_first
    readings = {"day_first": day_first}
    readings |= {order: _by_patterns(text, order, zone)[0] for order in list(ORDERS)[1:]}
    fitting = {o: t for o, t in readings.items() if t.null_count() == text.null_count()}
    if not fitting:
        return _best_reading(cells, readings)
    if "day_first" in fitting and text.str.contains(r"^[0-9]+\.").all():
        return day_first  # Nobody writes the month first with points.
    best, *others = fitting
    for other in others:
        # 14/03/26 could be in 2014, but a log's year is the part that varies least.
        if other == "year_first" and _span(fitting[other]) > _span(fitting[best]):
            continue
        if (row := first_true(fitting[best] != fitting[other])) is not None:
            either = " or ".join(f"{fitting[o][row]:%d %B %Y}" for o in (best, other))
            raise cells.error(row, f"may be {either}, and no other row tells; {_SET_ORDER}")
    return fitting[best]


def _span(times: pl.Series) -> int:
    ticks = times.to_physical().drop_nulls().to_numpy()
    return int(ticks.max() - ticks.min())


def _best_reading(cells: RawColumn, readings: dict[str, pl.Series]) -> pl.Series:
    """If no order fits all cells: the one that fits most, so that errors name the odd cells."""
    day_first, month_first = readings["day_first"], readings["month_first"]
    only_day = first_true(day_first.is_not_null() & month_first.is_null())
    only_month = first_true(month_first.is_not_null() & day_first.is_null())
    if only_day is not None and only_month is not None:
        raise cells.error(
            only_month,
            f"has the month first, but {quote_raw(cells.values[only_day])} "
            f"({cells.place_of(only_day)}) has the day first; write all dates in one way",
        )
    return min(day_first, month_first, key=pl.Series.null_count)


def _by_patterns(text: pl.Series, order: str, zone: str | None) -> tuple[pl.Series, bool]:
    """The times, null where unparsed, and whether the order of day and month mattered.

    The first unparsed cell gives a pattern, which is then tried on all unparsed cells at once.
    """
    times = pl.repeat(None, text.len(), dtype=_TIME, eager=True)
    unread = text.is_not_null().arg_true()
    needs_order = False
    tried: set[TimePattern] = set()
    while unread.len() and len(tried) < _MAX_PATTERNS:
        rest = text if unread.len() == text.len() else text.gather(unread)
        patterns = (pattern_of(value, order) for value in rest.head(200) if len(value) < 80)
        pattern = next((p for p in patterns if p and p not in tried), None)
        if pattern is None:
            break
        tried.add(pattern)
        parsed = _strptime(rest, pattern, zone)
        # %Y also takes the 26 of 03/04/26, which is left for a pattern of its own.
        read = (parsed >= _EARLIEST).fill_null(False)
        needs_order |= pattern.needs_order
        times = times.scatter(unread.filter(read), parsed.filter(read))
        unread = unread.filter(~read)
    return times, needs_order


def _strptime(text: pl.Series, form: TimePattern, zone: str | None) -> pl.Series:
    pattern = form.pattern.replace(".%f", "%.f")  # As Python writes it, and as polars does.
    offset = re.search(" [-+][01][0-9][0-5][0-9]$", str(text.first(ignore_nulls=True)))
    if offset and pattern.endswith("%S %#z") and text.str.ends_with(offset[0]).all():
        # polars parses a pattern without an offset seven times as fast.
        local = TimePattern(pattern.removesuffix(" %#z"))
        ahead = datetime.strptime(offset[0], " %z").utcoffset()
        return _strptime(text.str.strip_suffix(offset[0]), local, None) - ahead
    if "%H" in pattern and "%M" not in pattern:
        text, pattern = text + " 00", pattern + " %M"
    try:
        times = text.str.to_datetime(pattern, time_unit="us", strict=False, cache=False)
    except pl.exceptions.PolarsError:
        return pl.repeat(None, text.len(), dtype=_TIME, eager=True)
    if form.has_offset:
        return times.cast(_TIME)
    if form.zone_hours is not None:
        return times.dt.offset_by(f"{-form.zone_hours}h").cast(_TIME)
    return _from_local(times, zone)


def _from_local(times: pl.Series, zone: str | None) -> pl.Series:
    """At a clock change, a repeated hour counts as the first, and a skipped one as the next."""
    if zone is None:
        return times.cast(_TIME)

    def in_zone(local: pl.Series) -> pl.Series:
        return local.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")

    zoned = in_zone(times)
    if zoned.null_count() > times.null_count():
        zoned = zoned.fill_null(in_zone(times.dt.offset_by("1h")))
    return zoned.dt.convert_time_zone("UTC")


def _from_number(values: pl.Series, unit: str) -> pl.Series:
    """Datetimes without a zone, and null for cells that are not numbers."""
    numbers = _numbers(values)
    if unit == "excel":
        # A fraction of a day can't represent seconds exactly, so round to milliseconds.
        ticks = ((numbers - _EXCEL_DAYS_BEFORE_1970) * 86400e3).round() * 1e3
    else:
        ticks = (numbers * _UNIT_US[unit]).round()
    ticks = ticks.set(~(ticks.abs() < 1e16).fill_null(True), None)
    return ticks.cast(pl.Int64).cast(pl.Datetime("us"))


def _numbers(values: pl.Series) -> pl.Series:
    numbers = values.cast(pl.Float64, strict=False)
    if numbers.null_count() > values.null_count():
        numbers = values.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    return numbers


def _numeric_format(cells: RawColumn, date_order: str | None, warnings: list[Notice]) -> str | None:
    """The unit or compact pattern that fits most cells. None if they are not numbers."""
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
    for unit, (low, high) in _EPOCH_RANGES.items():
        if low <= middle < high:
            cells.refuse(
                ~_numbers(cells.values).is_between(low, high),
                f"is out of scale with the other times, which are {unit}",
            )
            return unit
    if middle >= _EPOCH_RANGES["epoch_s"][0]:
        raise cells.error(row, f"is no time in a known unit; {_SET_FORMAT}")
    is_excel = numbers.is_between(*_EXCEL_RANGE).sum() >= 0.9 * numbers.len()
    meaning = "a spreadsheet's count of days" if is_excel else "a count of seconds"
    message = f"{quote_raw(cells.values[row])} was read as {meaning}; if it is not, {_SET_FORMAT}"
    warnings.append(Notice(code="time_guessed", message=f"{cells.place_of(row)}: {message}"))
    return "excel" if is_excel else "epoch_s"


def _compact_pattern(
    cells: RawColumn, row: int, digits: pl.Series, date_order: str | None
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
