"""What every file format is opened as."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import polars as pl

from cellcache.readers.layout.header import HEAD_ROWS, Start
from cellcache.readers.values.ids import as_text

ROW = "row"
BATCH_ROWS = 1_000_000


@dataclass(eq=False)
class Body:
    """A table's headings and raw cells."""

    name: str
    start: Start
    fetch: Callable[[Sequence[int], int], Iterator[pl.DataFrame]]
    """Takes the wanted columns, and how many fields a row must have. A batch has the rows'
    numbers under `ROW`, and column i under `str(i)`."""
    separator: str | None = None
    """Of a text file. In other formats, numbers are typed."""
    is_free_form: bool = False
    """Whether empty rows, repeated headings and totals may lie among the data."""
    row_word: str = "row"
    check_text: Callable[[str, str], None] | None = None
    """Takes a value that is not ASCII and its place, where the encoding was a guess."""

    def heading(self, column: int) -> str:
        """What messages call a column: its heading, or else its number."""
        headings = self.start.headings
        return headings[column][:80] if headings and headings[column] else str(column + 1)

    def place(self, row_number: int, column: int | None = None) -> str:
        row = f"{self.name}, {self.row_word} {row_number}"
        return row if column is None else f"{row}, column {self.heading(column)}"

    def label(self, column: int) -> str:
        """What the answer calls a column that was taken."""
        headings = self.start.headings
        return self.heading(column) if headings and headings[column] else f"column {column + 1}"

    def locator(self, rows: pl.Series, taken: Mapping[str, int]) -> Callable[[int, str], str]:
        """`Table.place_of`. It holds on to the headings and row numbers, and to no cells."""
        bare = replace(self, fetch=lambda *_: iter(()))
        return lambda row, name: bare.place(rows[int(row)], taken.get(name))

    def sample(self, column: int) -> list[str]:
        """A column's first cells that are not empty."""
        return [row[column] for row in self.start.sample if row[column]]


def start_of(head: pl.DataFrame) -> Start:
    """For formats whose columns have names."""
    columns = [
        [""] * column.len()
        if column.dtype.is_nested() or isinstance(column.dtype, pl.Duration)
        else as_text(column).fill_null("").to_list()
        for column in head.head(HEAD_ROWS)
    ]
    return Start(head.columns, head.width, 1, [list(row) for row in zip(*columns, strict=True)])


def as_batch(frame: pl.DataFrame, columns: Sequence[int], first_row: int) -> pl.DataFrame:
    """A frame that has the wanted columns in order, with consecutive rows."""
    renamed = pl.DataFrame([c.alias(str(i)) for i, c in zip(columns, frame, strict=True)])
    return renamed.with_row_index(ROW, first_row)


def frame_body(name: str, frame: pl.DataFrame, row_word: str) -> Body:
    def fetch(columns: Sequence[int], _: int) -> Iterator[pl.DataFrame]:
        yield as_batch(frame[:, list(columns)], columns, 1)

    return Body(name, start_of(frame), fetch, row_word=row_word)
