"""Write CSV that is safe from formula injection, and that reads back to the same ids."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl
import polars.selectors as cs

from cellcache.readers.values.ids import needs_escape

_CHUNK_ROWS = 100_000


def csv_chunks(frame: pl.DataFrame, *, header: bool = True) -> Iterator[bytes]:
    """UTF-8, in pieces. Text such as `=1+1` gets an apostrophe in front; numbers stay exact."""
    if header:
        headings = pl.DataFrame([frame.columns], orient="row")
        yield _encoded(headings)
    for rows in frame.iter_slices(_CHUNK_ROWS):
        yield _encoded(rows)


def write_csv(frame: pl.DataFrame, path: Path) -> None:
    with path.open("wb") as file:
        file.writelines(csv_chunks(frame))


def _encoded(rows: pl.DataFrame) -> bytes:
    text = (cs.string() | cs.categorical() | cs.enum()).cast(pl.String)
    escaped = pl.when(needs_escape(text)).then("'" + text).otherwise(text).name.keep()
    return rows.with_columns(escaped).write_csv(include_header=False).encode()
