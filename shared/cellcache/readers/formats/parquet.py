"""Parquet."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from cellcache.errors import InputError
from cellcache.readers.layout.header import HEAD_ROWS
from cellcache.readers.raw_table import BATCH_ROWS, Body, as_batch, start_of
from cellcache.readers.sources import ReadLimits


def open_parquet(path: Path, name: str, limits: ReadLimits) -> Body:
    with _naming_damage(name):
        scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        limits.check_rows(scan.select(pl.len()).collect().item(), name)
        scan = _flattened(scan)
        start = start_of(scan.head(HEAD_ROWS).collect())

    def fetch(columns: Sequence[int], _: int) -> Iterator[pl.DataFrame]:
        row, size_bytes = 1, 0
        with _naming_damage(name):
            for frame in scan.select(pl.nth(columns)).collect_batches(chunk_size=BATCH_ROWS):
                size_bytes += sum(map(_unpacked_bytes, frame))
                limits.check_bytes(size_bytes, name)
                yield as_batch(frame, columns, row)
                row += frame.height

    return Body(name, start, fetch)


def _unpacked_bytes(column: pl.Series) -> int:
    """A repeated text is stored once, but may be copied for each of its rows later."""
    if column.dtype == pl.String:
        return int(column.str.len_bytes().cast(pl.Int64).sum())
    return int(column.estimated_size())


def _flattened(scan: pl.LazyFrame) -> pl.LazyFrame:
    """A struct's fields become columns such as `position.lat`."""
    structs = [
        name for name, dtype in scan.collect_schema().items() if isinstance(dtype, pl.Struct)
    ]
    return _flattened(scan.unnest(structs, separator=".")) if structs else scan


@contextmanager
def _naming_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        # The library's own words may hold the path on the server.
        raise InputError(name, "the Parquet file is damaged or cut off; export it again") from None
