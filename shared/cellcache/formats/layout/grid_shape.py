"""Whether a file is a matrix rather than a list of pairs, and where its labels are."""

from dataclasses import dataclass

from cellcache.errors import InputError
from cellcache.formats.containers.body import Body
from cellcache.formats.documents.base import Notice
from cellcache.formats.documents.tables import FileReference
from cellcache.formats.kinds import TableKind
from cellcache.formats.layout import looks
from cellcache.formats.layout.header import stand_out
from cellcache.formats.layout.headings import is_automatic, key_of, rank_of
from cellcache.formats.layout.unnamed import data_columns, seems_time


@dataclass(frozen=True)
class GridShape:
    label_column: int | None
    cell_columns: list[int]
    has_column_labels: bool
    is_transposed: bool
    """Whether the corner says that the rows are what the columns should be."""


def grid_shape(body: Body, kind: TableKind, options: FileReference) -> GridShape | None:
    if kind.grid is None:
        if options.grid:
            raise InputError(body.name, f'a table of {kind.name} is never a matrix; drop "grid"')
        return None
    if options.grid is False or not body.start.sample:
        return None
    is_asked = options.grid or options.row_labels is not None
    if not is_asked and (options.columns or not _is_grid(body, kind)):
        return None
    headings = body.start.headings
    filled = [i for i in range(body.start.width) if body.sample(i) or (headings and headings[i])]
    columns = list(range(filled[0], filled[-1] + 1))
    rows_kind, columns_kind = (kind.column(name) for name in kind.grid[:2])
    if headings and len(columns) > 2 and is_automatic(headings[columns[0]]):
        columns = columns[1:] if rank_of(headings[columns[1]], rows_kind) else columns
    has_labels = options.row_labels
    if has_labels is None:
        has_labels = _has_row_labels(body, kind, columns)
    corner = headings[columns[0]] if headings and has_labels else ""
    cells = columns[1:] if has_labels else columns
    labels = [headings[i] for i in cells] if headings else []
    return GridShape(
        columns[0] if has_labels else None,
        cells,
        has_column_labels=bool(labels) and not _are_made_up(labels),
        is_transposed=bool(rank_of(corner, columns_kind)),
    )


def _are_made_up(labels: list[str]) -> bool:
    """pandas numbers a matrix's columns from 0; R and polars put a word before the number."""
    patterns = ("{}", 0), ("V{}", 1), ("X{}", 1), ("column_{}", 0), ("column_{}", 1)
    return any(
        all(label == pattern.format(first + i) for i, label in enumerate(labels))
        for pattern, first in patterns
    )


def _is_grid(body: Body, kind: TableKind) -> bool:
    assert kind.grid is not None
    headings = body.start.headings or []
    columns = data_columns(body)
    if any(looks.is_word(c) for i in columns[2:50] for c in body.sample(i)[:1]):
        return False
    known = {c.name for c in kind.columns for heading in headings[:300] if rank_of(heading, c)}
    if len(known) > 1 or (kind.grid[2] in known and len(headings) <= 4):
        return False
    if len(columns) > 1 and sum(map(looks.is_word, body.sample(columns[1]))) * 2 > len(
        body.sample(columns[1])
    ):
        return bool(headings) and not headings[0] and bool(rank_of(headings[1], kind.columns[0]))
    if headings and not all(map(is_automatic, headings)):
        return _is_labelled_grid(body, columns, has_corner=bool(known) or not headings[0])
    return (bool(headings) and not headings[0] and len(headings) != 4) or _is_bare_grid(body, columns)


def _is_labelled_grid(body: Body, columns: list[int], *, has_corner: bool) -> bool:
    """Its headings are unknown: they are labels, or a list's headings in other words."""
    first = body.sample(columns[0])
    repeats = len(set(first)) < len(first)
    if has_corner or any(map(looks.is_word, first)):
        return not repeats and (
            has_corner or body.start.width > 4 or not _could_be_ids(body, columns[1:2])
        )
    return body.start.width > 4 or not _could_be_ids(body, columns[:2])


def _could_be_ids(body: Body, columns: list[int]) -> bool:
    rows = body.start.sample
    return all(looks.is_whole(row[i]) or looks.is_word(row[i]) for row in rows for i in columns)


def _is_bare_grid(body: Body, columns: list[int]) -> bool:
    """Nothing but the numbers tells."""
    width = len(columns)
    if width == 1 or width > 4 or not _could_be_ids(body, columns[:2]):
        return width > 1 or looks.holds_values(body.sample(columns[0]))
    if width == 4:
        return not seems_time(body.sample(columns[-1]))
    rows = [[row[i] for i in columns] for row in body.start.sample]
    is_labelled = any(looks.is_word(row[0]) for row in rows)
    numbers = [looks.rough_numbers(row[is_labelled:]) for row in rows]
    if all(sum(row) == 1 for row in numbers) and len(rows) > 1:
        return True
    labels = [row[0] for row in rows]
    if any(row[-1:] == [0] for row in numbers) and (width == 3 or not is_labelled):
        is_list = len(set(labels)) < len(labels) and (is_labelled or len(rows) > 20)
        if not is_list:
            raise InputError(
                body.name,
                "has no headings, and may be a matrix or a list of pairs; "
                'add headings, or set "grid" to true or false',
            )
    return False


def _has_row_labels(body: Body, kind: TableKind, columns: list[int]) -> bool:
    headings = body.start.headings
    first = body.sample(columns[0])
    if len(columns) == 1:
        return False
    if headings:
        corner = headings[columns[0]]
        names = key_of(corner) in ("", "id", "name", "index", "unnamed0", "rowlabels")
        is_pair = "/" in corner or "\\" in corner
        if names or is_pair or any(rank_of(corner, column) for column in kind.columns[:2]):
            return True
    if sum(map(looks.is_word, first)) * 2 > len(first) or any(
        c[0] == "0" and c.isdigit() and len(c) > 1 for c in first
    ):
        return True
    cells = [row[i] for row in body.start.sample[:20] for i in columns[1:50]]
    if not (stand_out(first, cells) or (looks.counts_up(first) and len(first) > 3)):
        return False
    message = 'the numbers in the first column were taken for labels; if not, set "row_labels"'
    body.start.warnings.append(Notice(code="labels_guessed", message=f"{body.name}: {message}"))
    return True
