"""Recognise a column by its heading."""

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
_MEGABITS = re.compile(r"(?i:mbits?[/_ ]?s?)(?![a-z])|Mb/s")
_GENERATED = re.compile(r"(|c|v|x|f|col|column|field|var|unnamed)[0-9]+|index|")


def normalise_heading(heading: str) -> str:
    """The heading in lower case, without blanks and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", heading).lower())


def is_generated(heading: str) -> bool:
    """Whether a program generated the heading for an unnamed column: `0`, `V1`, `Unnamed: 0`."""
    return _GENERATED.fullmatch(normalise_heading(heading)) is not None


@cache
def _ranks(column: Column) -> dict[str, int]:
    """Every normalised heading that fits the column, with its rank."""
    endings = _ID_ENDINGS if column.content == "id" else _UNITS.get(column.content, ())
    keys = [
        key
        for stem in (normalise_heading(column.name), *column.headings.split())
        for key in (stem, *(stem + end for end in endings if len(stem) > 1 or stem in "xy"))
    ]
    if column.content == "id":
        # Names are often not unique, so `cell_name` ranks below every kind of id.
        keys += [stem + "name" for stem in (column.name, *column.headings.split())]
    if column.content == "number":
        keys += [start + stem for start in ("num", "n", "total") for stem in keys if len(stem) > 3]
    return {key: rank for rank, key in enumerate(dict.fromkeys(keys))}


@lru_cache(maxsize=4096)
def _variants(heading: str) -> tuple[str, ...]:
    """The whole heading; then without a bracketed unit; then without a prefix, as in `geo.lat`."""
    variants = [heading]
    if (unit := _BRACKETS.search(heading)) and not _NOT_METRES.fullmatch(unit[1]):
        variants.append(heading[: unit.start()])
    if "." in heading:
        variants.append(heading.rpartition(".")[2])
    return tuple(map(normalise_heading, variants))


def heading_rank(heading: str, column: Column) -> tuple[bool, int] | None:
    """How well a heading fits a column, lower being better, or None if it does not."""
    heading = _MEGABITS.sub("Mbps", heading)
    if len(heading) > 80 or "/" in heading or "://" in heading:
        return None
    ranks = _ranks(column)
    for position, key in enumerate(_variants(heading)):
        if key in ranks:
            return position > 0 and "." in heading, ranks[key]
    return None


def count_known(cells: Sequence[str], columns: Sequence[Column], named: Sequence[str]) -> int:
    """How many of a row's cells are known headings, or headings that the user `named`."""
    cells = [cell for cell in cells[:300] if _LETTER.search(cell)]
    named_keys = set(map(normalise_heading, named))
    usual = {c.name for c in columns for cell in cells if heading_rank(cell, c)}
    fitting = sum(any(heading_rank(cell, c) for c in columns) for cell in cells)
    return min(len(usual), fitting) + len(named_keys.intersection(map(normalise_heading, cells)))


def has_other_meaning(heading: str) -> bool:
    """Whether the heading is a known one in any kind of table."""
    return any(
        heading_rank(heading, c) for c in (USER, FILE, SITE, WEIGHT, TIME, DATE, LAT, LON, X, Y)
    )
