"""Type sniffing on a sample of cells. It only finds a table's layout: `values` does the parsing."""

import re
from collections.abc import Iterable, Sequence

from cellcache.readers.values.time_patterns import pattern_of

_NUMBER = re.compile(r"[-+\u2212(]?(\d[\d.,'\s\u2019]*|[.,]\d+)([eE][-+]?\d+)?\s?[%)-]?")
_MISSING = re.compile(r"(?i)[-+]?(nan|inf|infinity)|n/?a|null|none|#[A-Z/0]+[!?]?|-")
_WHOLE = re.compile(r"[0-9]+([.,]0+)?")
_CLOCK = re.compile(
    r"(?i)(1899-12-3[01] )?[0-9]{1,2}:[0-9]{2}[0-9:.,]*( ?[AP]M)? ?(Z|[-+][0-9:]+)?"
)
_COMMENT = re.compile(
    r"(?i)(#|//|--|%|```).*|[-+=|:~_*\s]{3,}|\(?\d+ (rows?|records?)( \w+)?\.?\)?|\x1a"
)


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_whole(cell: str) -> bool:
    return _WHOLE.fullmatch(cell) is not None


def has_fraction(cell: str) -> bool:
    return re.fullmatch(r"-?[0-9]*\.[0-9]*[1-9][0-9]*", cell) is not None


def is_word(cell: str) -> bool:
    """Text that is not a number, a time or a marker for a missing value."""
    return bool(cell) and not (is_value(cell) or _MISSING.fullmatch(cell))


def is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def is_date(cell: str) -> bool:
    return (
        len(cell) < 80
        and not cell.isdigit()
        and any(map(str.isdigit, cell))
        and (pattern_of(cell) is not None)
    )


def is_clock(cell: str) -> bool:
    """A time of day alone. Workbooks give it the date 1899-12-31."""
    return _CLOCK.fullmatch(cell) is not None


def is_comment(cells: Sequence[str], width: int) -> bool:
    """A comment, a ruler or a row count. A full row is data, since an id may start with `#`."""
    filled = [cell for cell in cells if cell]
    if all(re.fullmatch(r":?[-=]{2,}:?", cell) for cell in filled):
        return True
    is_full = len(cells) == width and (len(filled) > 1 or (width == 1 and cells[0][0] != "`"))
    return not is_full and _COMMENT.fullmatch(filled[0]) is not None


def holds_values(cells: Iterable[str]) -> bool:
    """Whether a column is mostly numbers or times."""
    filled = [cell for cell in cells if cell and not _MISSING.fullmatch(cell)][:20]
    return sum(map(is_value, filled)) * 2 > len(filled)


def plain_numbers(cells: Iterable[str]) -> list[float]:
    """Those cells that are plain numbers, with either decimal mark."""
    texts = (cell.replace(",", ".") for cell in cells)
    return [float(t) for t in texts if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", t)]


def is_counter(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..., as in an index column."""
    return len(cells) > 1 and any(
        all(cell == str(start + i) for i, cell in enumerate(cells)) for start in (0, 1)
    )


def seem_degrees(first: Sequence[float], second: Sequence[float]) -> bool:
    """Whether two coordinates are degrees. As metres, the points would all fit in one room."""
    values = [*first, *second]
    if not first or not second or not 1 < max(map(abs, values)) <= 180:
        return False
    spread = max(max(first) - min(first), max(second) - min(second))
    decimals = 0 if spread < 1 else 2
    return spread < 15 and all(any(round(v, decimals) != v for v in c) for c in (first, second))
