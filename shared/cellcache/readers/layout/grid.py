"""Whether a file is a grid (a matrix in wide format) or a list, and where a grid's labels are."""

import re
from dataclasses import dataclass

from cellcache.errors import InputError
from cellcache.readers.kinds import TableKind
from cellcache.readers.layout import sniffing
from cellcache.readers.layout.columns import data_columns, seems_time
from cellcache.readers.layout.header import are_numeric_labels
from cellcache.readers.layout.headings import heading_rank, is_generated
from cellcache.readers.raw_table import RawTable
from cellcache.schemas.base import FileReference

_CORNER = re.compile(r"(?i)^(|id|name|index|unnamed: 0|row labels)$|^[a-z_ ]+[/\\][a-z_ ]+$")


@dataclass(frozen=True)
class GridShape:
    label_column: int | None
    cell_columns: list[int]
    has_column_labels: bool
    is_transposed: bool
    """Whether the corner's heading shows that users are in the columns, not the rows."""


def grid_shape(raw: RawTable, kind: TableKind, options: FileReference) -> GridShape | None:
    """None if the file is a list."""
    if kind.grid is None:
        if options.grid:
            raise InputError(raw.name, f'a table of {kind.name} is never a matrix; drop "grid"')
        return None
    if options.grid is False or not raw.head.sample:
        return None
    is_asked = options.grid or options.row_labels is not None
    if not is_asked and (options.columns or not _is_grid(raw, kind)):
        return None
    if options.columns:
        raise InputError(raw.name, 'a matrix takes no "columns"; "row_labels" says where ids are')
    headings = raw.headings or [""] * raw.head.width
    filled = [i for i, heading in enumerate(headings) if heading or raw.sample(i)]
    columns = list(range(filled[0], filled[-1] + 1))
    label = _named_label_column(raw, kind)
    if label is None and options.row_labels is None:
        label = columns[0] if _has_row_labels(raw, columns) else None
    elif options.row_labels is not None:
        label = columns[0] if options.row_labels else None
    has_index = label == 1 and is_generated(headings[0])
    cells = [i for i in columns[has_index:] if i != label]
    corner = "" if label is None else headings[label]
    labels = [headings[i] for i in cells]
    return GridShape(
        label,
        cells,
        has_column_labels=any(labels) and (bool(corner) or not _are_generated(labels)),
        is_transposed=bool(heading_rank(corner, kind.column(kind.grid[1]))),
    )


def _named_label_column(raw: RawTable, kind: TableKind) -> int | None:
    """A column headed `user` holds the labels, wherever it stands."""
    headings = raw.headings or []
    places = [i for i in (0, 1, len(headings) - 1) if 0 <= i < len(headings)]
    if headings and heading_rank(headings[0], kind.columns[1]):
        return 0
    return next((i for i in places if heading_rank(headings[i], kind.columns[0])), None)


def _are_generated(labels: list[str]) -> bool:
    """pandas numbers a matrix's columns from 0; R and polars put a word before the number."""
    patterns = ("{}", 0), ("V{}", 1), ("X{}", 1), ("column_{}", 0), ("column_{}", 1)
    return any(
        all(label == pattern.format(first + i) for i, label in enumerate(labels))
        for pattern, first in patterns
    )


def _is_grid(raw: RawTable, kind: TableKind) -> bool:
    headings = raw.headings or []
    known = {c.name for c in kind.columns for heading in headings[:300] if heading_rank(heading, c)}
    if len(known) > 1 or (kind.columns[2].name in known and len(headings) <= 4):
        return False
    label = _named_label_column(raw, kind)
    has_index = bool(headings) and not headings[0]
    columns = data_columns(raw) if label or len(headings) == 4 else _filled_columns(raw)
    if label is not None:
        columns = [label, *(i for i in columns if i != label)]
    if not columns or any(_holds_words(raw.sample(i)) for i in columns[1:50]):
        return False
    first = raw.sample(columns[0])
    has_labels = label is not None or _holds_words(first) or (has_index and columns[0] == 0)
    if has_labels and len(set(first)) < len(first):
        return False
    if all(map(is_generated, headings)):
        return (has_index and len(headings) != 4) or _is_bare_grid(raw, columns)
    # Unknown headings are either a grid's labels or a list's headings in unusual words.
    may_be_list = raw.head.width <= 4 and _could_be_ids(raw, columns[:2])
    return label is not None or has_index or not may_be_list


def _filled_columns(raw: RawTable) -> list[int]:
    return [i for i in range(raw.head.width) if raw.sample(i)]


def _holds_words(cells: list[str]) -> bool:
    return sum(map(sniffing.is_word, cells[:20])) * 2 > len(cells[:20])


def _could_be_ids(raw: RawTable, columns: list[int]) -> bool:
    rows = raw.head.sample
    return all(
        sniffing.is_whole(row[i]) or sniffing.is_word(row[i]) for row in rows for i in columns
    )


def _is_bare_grid(raw: RawTable, columns: list[int]) -> bool:
    """Decide from the values alone, for a file without headings."""
    if len(columns) == 1 or not _could_be_ids(raw, columns[:2]):
        return len(columns) > 1 or sniffing.holds_values(raw.sample(columns[0]))
    if len(columns) > 3:
        is_grid = len(columns) > 4 or not seems_time(raw.sample(columns[-1]))
        if is_grid and _could_be_ids(raw, columns[:20]):
            _warn(raw, 'has no headings, and was taken for a matrix; if not, set "columns"')
        return is_grid
    rows = [[row[i] for i in columns] for row in raw.head.sample]
    labels = [row[0] for row in rows]
    is_labelled = _holds_words(labels)
    numbers = [sniffing.plain_numbers(row[is_labelled:]) for row in rows]
    if len(rows) > 1 and all(sum(row) == 1 for row in numbers):
        return True
    # A list seldom has a weight of 0, and a long one names its users more than once.
    is_long_list = len(rows) > 20 and len(set(labels)) < len(labels)
    if not is_long_list and any(row[-1:] == [0] for row in numbers):
        reason = 'may be a matrix or a list of pairs; add headings, or set "grid" to true or false'
        raise InputError(raw.name, f"has no headings, and {reason}")
    return False


def _has_row_labels(raw: RawTable, columns: list[int]) -> bool:
    if len(columns) == 1:
        return False
    first = raw.sample(columns[0])
    if raw.headings and _CORNER.search(raw.headings[columns[0]]):
        return True
    if _holds_words(first) or any(re.fullmatch("0[0-9]+", cell) for cell in first):
        return True
    cells = [row[i] for row in raw.head.sample[:20] for i in columns[1:50]]
    if are_numeric_labels(first, cells) or (sniffing.is_counter(first) and len(first) > 3):
        _warn(raw, 'the first column\'s numbers were taken for labels; if not, set "row_labels"')
        return True
    return False


def _warn(raw: RawTable, message: str) -> None:
    raw.warn("layout_guessed", f"{raw.name}: {message}")
