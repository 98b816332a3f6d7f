"""Recognising a column by its heading."""

import re
import unicodedata
from collections.abc import Sequence
from functools import cache, lru_cache

from cellcache.readers.kinds import DATE, FILE, LAT, LON, SITE, TIME, USER, WEIGHT, Column, X, Y

_ID_ENDINGS = ("id", "ids", "code", "no", "nr", "number", "key", "hash", "idx", "index", "s")
_UNITS = {
    "time": ("utc", "gmt", "local", "iso", "s", "sec", "seconds", "ms", "us", "ns", "millis"),
    "number": (
        *("m", "metres", "meters", "deg", "degrees", "dd", "dec", "decimal", "dms", "wgs84"),
        *("b", "kb", "mb", "gb", "tb", "kib", "mib", "gib", "bytes", "inbytes", "files"),
    ),
}
_BRACKETS = re.compile(r"[(\[]([^)\]]*)[)\]]\s*$")
_LETTER = re.compile(r"[^\W\d_]")
_NOT_METRES = re.compile(r"(?i)\s*(km|ft|feet|mi|miles|cm|mm)\s*")
_AUTOMATIC = re.compile(r"(|c|v|x|f|col|column|field|var|unnamed)[0-9]+|index|")


def key_of(heading: str) -> str:
    """Without case, blanks and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", heading).lower())


def is_automatic(heading: str) -> bool:
    """Whether a program made the heading up for want of one: `0`, `V1`, `Unnamed: 0`."""
    return _AUTOMATIC.fullmatch(key_of(heading)) is not None


@cache
def _ranks(column: Column) -> dict[str, int]:
    endings = _ID_ENDINGS if column.content == "id" else _UNITS.get(column.content, ())
    keys = [
        key
        for stem in (key_of(column.name), *column.headings.split())
        for key in (stem, *(stem + end for end in endings if len(stem) > 1 or stem in "xy"))
    ]
    if column.content == "id":
        # A cell's name is often shared, so any kind of number comes before it.
        keys += [stem + "name" for stem in (column.name, *column.headings.split())]
    if column.content == "number":
        keys += [start + stem for start in ("num", "n", "total") for stem in keys if len(stem) > 3]
    return {key: rank for rank, key in enumerate(dict.fromkeys(keys))}


@lru_cache(maxsize=4096)
def _readings(heading: str) -> tuple[str, ...]:
    """The whole heading; then without a bracketed unit; then without a prefix, as in `geo.lat`."""
    readings = [heading]
    if (unit := _BRACKETS.search(heading)) and not _NOT_METRES.fullmatch(unit[1]):
        readings.append(heading[: unit.start()])
    if "." in heading:
        readings.append(heading.rpartition(".")[2])
    return tuple(map(key_of, readings))


def rank_of(heading: str, column: Column) -> tuple[bool, int] | None:
    """How well a heading fits a column, lower being better, or None if it does not."""
    if len(heading) > 80 or "/" in heading or "://" in heading:
        return None
    ranks = _ranks(column)
    for position, key in enumerate(_readings(heading)):
        if key in ranks:
            return position > 0 and "." in heading, ranks[key]
    return None


def count_known(cells: Sequence[str], columns: Sequence[Column], named: Sequence[str]) -> int:
    """How many of a row's cells are headings: usual ones, or those that the user `named`."""
    cells = [cell for cell in cells[:300] if _LETTER.search(cell)]
    named_keys = set(map(key_of, named))
    usual = {c.name for c in columns for cell in cells if rank_of(cell, c)}
    fitting = sum(any(rank_of(cell, c) for c in columns) for cell in cells)
    return min(len(usual), fitting) + len(named_keys.intersection(map(key_of, cells)))


def has_other_meaning(heading: str) -> bool:
    """Whether the heading is a usual one in any kind of table."""
    return any(rank_of(heading, c) for c in (USER, FILE, SITE, WEIGHT, TIME, DATE, LAT, LON, X, Y))
