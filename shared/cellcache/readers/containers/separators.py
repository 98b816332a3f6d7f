"""Which character stands between a text file's fields."""

import re
from collections.abc import Sequence
from contextlib import suppress

from cellcache.errors import InputError
from cellcache.readers.containers.lines import Records
from cellcache.readers.kinds import TableKind
from cellcache.readers.layout.header import Row, known_headings, usual_width
from cellcache.schemas.tables import FileReference

# On a tie the earlier wins: `1;0,5` has a decimal comma, and `a, b` a stray blank.
_SEPARATORS = "\t;|, "
_SHARES_WITH_COMMAS = re.compile(r"([^\n,]+\n)?0,[0-9]+(\n+0(,[0-9]+)?)+")
_DECLARATION = re.compile(r'(?i)"?sep=([\t -~])"?[,;\t ]*')


def split_head(
    lines: Sequence[str], kind: TableKind, options: FileReference, name: str
) -> tuple[str, list[Row]]:
    """The separator, and the first rows as it divides them."""
    declared = _DECLARATION.fullmatch(lines[0])
    if declared:
        lines = ["", *lines[1:]]
    if separator := options.separator or (declared and declared[1].replace('"', ",")):
        return separator, _rows(lines, separator, name)
    if kind.by_position and _SHARES_WITH_COMMAS.fullmatch("\n".join(lines).strip()):
        return ";", _rows(lines, ";", name)
    heads = {s: _rows(lines, s, name) for s in _SEPARATORS if s == "," or s in "".join(lines)}
    scores = {s: _score(rows, kind, options) for s, rows in heads.items()}
    separator = max(scores, key=lambda s: scores[s])
    if not any(scores[separator]):
        separator = ","
    return separator, heads[separator]


def _rows(lines: Sequence[str], separator: str, name: str) -> list[Row]:
    rows = []
    # A broken quote is reported when the data is read, with the separator known.
    with suppress(InputError):
        for row in Records(lines, 1, separator, name):
            rows.append(Row(row.number, [cell.strip().strip("\ufeff") for cell in row.cells]))
    return rows


def _score(rows: Sequence[Row], kind: TableKind, options: FileReference) -> tuple[float, ...]:
    """Higher for usual headings, for enough columns, and for rows of one width."""
    rows = [row for row in rows if row.number > (options.skip_rows or 0) and any(row.cells)]
    divided = [row for row in rows if len(row.cells) > 1]
    if not divided:
        return (0, 0, 0)
    width = usual_width(divided)
    headers = [row for row in divided[:60] if abs(len(row.cells) - width) <= 1]
    known = max(known_headings(row, kind, options) for row in headers or divided[:1])
    evenness = sum(len(row.cells) == width for row in rows) / len(rows)
    if known < 2 and evenness < 0.5:
        return (0, 0, 0)
    return (
        min(known, kind.least_width + 1) if known > 1 else 0,
        width >= kind.least_width and evenness > 0.7,
        evenness > 0.7,
    )
