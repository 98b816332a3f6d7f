"""Values as text in columns, one record to a line, so that an id can be copied or searched for."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from rich.cells import cell_len

from cellcache.schemas.stored import VersionReference
from cellcache_cli.display import printable, say

Cells = Mapping[str, object]


def show_columns_of(records: Sequence[Cells]) -> None:
    """The keys are the headings."""
    _show_aligned([list(records[0]), *(list(record.values()) for record in records)])


def show_facts(facts: Cells) -> None:
    """A line for each that has a value."""
    _show_aligned([[label, value] for label, value in facts.items() if value is not None])


def percent(share: float | None, form: str = ".1%") -> str | None:
    return None if share is None else format(share, form)


def _show_aligned(rows: Sequence[Sequence[object]]) -> None:
    texts = [[printable(_written(value)) for value in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*texts, strict=True)]
    for row in texts:
        padded = (t + " " * (width - cell_len(t)) for t, width in zip(row, widths, strict=True))
        say("  ".join(padded).rstrip())


def _written(value: object) -> str:
    match value:
        case None:
            return "-"
        case bool():
            return "yes" if value else "no"
        case int():
            return f"{value:,}"
        case float():
            return f"{value:.4f}"
        case datetime():
            return f"{value.astimezone():%Y-%m-%d %H:%M %Z}"
        case VersionReference():
            return "(inline)" if value.name is None else f"{value.name}@{value.version}"
    return str(value)
