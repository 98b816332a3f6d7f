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
        yield _as_csv(_escaped(headings))
    # An Enum's ids are escaped once each, however many rows use them.
    ids = {
        name: _escaped(dtype.categories.to_frame()).to_series()
        for name, dtype in frame.schema.items()
        if isinstance(dtype, pl.Enum)
    }
    for rows in frame.with_columns(cs.enum().to_physical()).iter_slices(_CHUNK_ROWS):
        texts = {name: text.gather(rows[name]) for name, text in ids.items()}
        times = [_iso_times(column) for column in rows if column.dtype == pl.Datetime]
        yield _as_csv(_escaped(rows).with_columns(*times, **texts))


def write_csv(frame: pl.DataFrame, path: Path) -> None:
    with path.open("wb") as file:
        file.writelines(csv_chunks(frame))


def _escaped(rows: pl.DataFrame) -> pl.DataFrame:
    text = (cs.string() | cs.categorical()).cast(pl.String)
    escaped = pl.when(needs_escape(text)).then("'" + text).otherwise(text).name.keep()
    return rows.with_columns(escaped)


def _iso_times(times: pl.Series) -> pl.Series:
    """In UTC. Formatting is slow, so it is done once for each run of equal times."""
    runs = times.rle_id()
    distinct = times.filter(runs.is_first_distinct()).dt.convert_time_zone("UTC")
    return distinct.dt.to_string("%Y-%m-%dT%H:%M:%S%.fZ").gather(runs)


def _as_csv(rows: pl.DataFrame) -> bytes:
    return rows.write_csv(include_header=False).encode()
