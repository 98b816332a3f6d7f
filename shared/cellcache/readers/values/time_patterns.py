"""Infer the strptime pattern of a time that is written as text."""

import re
from typing import NamedTuple

ORDERS = {"day_first": "dmy", "month_first": "mdy", "year_first": "ymd"}

_MONTHS = "january february march april may june july august september october november december"
_DAYS = "monday tuesday wednesday thursday friday saturday sunday"
_NAMES = {
    **dict.fromkeys(_MONTHS.split(), "%B"),
    **{month[:3]: "%b" for month in _MONTHS.split()},
    **dict.fromkeys(_DAYS.split(), "%A"),
    **{day[:3]: "%a" for day in _DAYS.split()},
    "am": "%p",
    "pm": "%p",
}
# Abbreviations that stand for several zones (CST, IST, BST) are left out.
_ZONE_HOURS = {
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "EET": 2,
    "EEST": 3,
    "EST": -5,
    "EDT": -4,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
    "MSK": 3,
    "SGT": 8,
    "HKT": 8,
    "JST": 9,
    "KST": 9,
    "AEST": 10,
    "AEDT": 11,
}
_TOKEN = re.compile(
    r"(?P<clock>(?<![0-9])[0-9]{1,2}:[0-9]{2}(?P<seconds>:[0-9]{2}(?P<fraction>\.[0-9]+)?)?"
    r"(?![0-9]))|(?P<number>[0-9]+)|(?P<word>[A-Za-z]+)|(?P<other>.)"
)
_OFFSET = re.compile(r"[-+][0-9]{2}(:?[0-9]{2})?(?![0-9])")
_COMPACT_CLOCKS = {2: "%H", 4: "%H%M", 6: "%H%M%S%.f"}


class TimePattern(NamedTuple):
    pattern: str
    zone_hours: int | None = None
    """The offset from UTC of a zone that is named in the pattern."""
    needs_order: bool = False
    """Whether the pattern depends on the order of day and month."""

    @property
    def has_offset(self) -> bool:
        return re.search("%[:#]*z|%s|%\\+", self.pattern) is not None


def pattern_of(text: str, order: str = "day_first") -> TimePattern | None:
    """The pattern of one time, such as `14/03/2026 9:30 PM`, or None if it is no time."""
    parts: list[str] = []
    numbers: dict[int, str] = {}
    zone_hours = None
    at = 0
    while at < len(text):
        has_clock = any(part.startswith("%H") for part in parts)
        token = _OFFSET.match(text, at) if has_clock else None
        if token:
            parts.append("%#z")
        elif not (token := _TOKEN.match(text, at)):
            return None
        elif token["clock"]:
            parts.append("%H:%M" + ":%S" * bool(token["seconds"]) + _fraction(token["fraction"]))
        elif token["number"] and not has_clock and _is_whole_date(numbers, parts):
            if len(token[0]) not in _COMPACT_CLOCKS:
                return None
            parts.append(_COMPACT_CLOCKS[len(token[0])])
            token = re.compile(r"[0-9]+(\.[0-9]+)?").match(text, at) or token
        elif token["number"]:
            numbers[len(parts)] = token[0]
            parts.append("")
        elif token[0].lower() in _NAMES:
            parts.append(_NAMES[token[0].lower()])
        elif token["word"] and token[0].upper() not in ("T", "AT", *_ZONE_HOURS):
            return None
        else:
            zone_hours = _ZONE_HOURS.get(token[0].upper(), zone_hours)
            parts.append(token[0].replace("%", "%%"))
        at = token.end()
    return _with_date(parts, numbers, order, zone_hours)


def _fraction(written: str | None) -> str:
    """polars parses fixed widths five times faster."""
    if not written:
        return ""
    digits = len(written) - 1
    return f"%.{digits}f" if digits in (3, 6, 9) else "%.f"


def _names_month(parts: list[str]) -> bool:
    return "%b" in parts or "%B" in parts


def _is_whole_date(numbers: dict[int, str], parts: list[str]) -> bool:
    return [len(n) for n in numbers.values()] == [8] or len(numbers) + _names_month(parts) == 3


def _with_date(
    parts: list[str], numbers: dict[int, str], order: str, zone_hours: int | None
) -> TimePattern | None:
    if not _is_whole_date(numbers, parts):
        return None
    lengths = [len(number) for number in numbers.values()]
    needs_order = len(lengths) == 3 and lengths[0] != 4
    if lengths == [8]:
        fields = ["%Y%m%d"]
    else:
        letters = ORDERS[order] if needs_order else "ymd" if lengths[0] == 4 else "dmy"
        letters = letters.replace("m", "") if _names_month(parts) else letters
        year_length = lengths[letters.index("y")]
        if year_length not in (2, 4) or sum(length > 2 for length in lengths) > (year_length == 4):
            return None
        fields = ["%Y" if c == "y" and year_length == 4 else f"%{c}" for c in letters]
    for position, field in zip(numbers, fields, strict=True):
        parts[position] = field
    pattern = "".join(parts)
    if "%p" in parts:
        pattern = pattern.replace("%H", "%I")
    return TimePattern(pattern, zone_hours, needs_order)
