"""Parquet files, read in batches."""

from collections.abc import Iterator, Sequence

import polars as pl

from cellcache.readers.formats.input_file import InputFile
from cellcache.readers.kinds import TableKind
from cellcache.readers.raw_table import HEAD_ROWS, RawTable, as_batch, head_of

_BATCH_ROWS = 1_000_000
_DAMAGED = "the Parquet file is damaged or cut off; export it again"
_ERRORS = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError)


def open_parquet(file: InputFile, kind: TableKind) -> RawTable:
    with file.refusing(_DAMAGED, *_ERRORS):
        scan = pl.scan_parquet(file.path, glob=False, hive_partitioning=False)
        file.limits.check_rows(scan.select(pl.len()).collect().item(), file.name)
        scan = _flattened(scan)
        head = head_of(scan.head(HEAD_ROWS).collect())

    def fetch(columns: Sequence[int], _: int) -> Iterator[pl.DataFrame]:
        row, size_bytes = 1, 0
        with file.refusing(_DAMAGED, *_ERRORS):
            for frame in scan.select(pl.nth(columns)).collect_batches(chunk_size=_BATCH_ROWS):
                size_bytes += sum(map(_unpacked_bytes, frame))
                file.limits.check_bytes(size_bytes, file.name)
                yield as_batch(frame, columns, row)
                row += frame.height

    return RawTable(file.name, head, fetch)


def _unpacked_bytes(column: pl.Series) -> int:
    """Counts a repeated string once per row: it is stored once, but may be copied later."""
    if column.dtype == pl.String:
        return int(column.str.len_bytes().cast(pl.Int64).sum())
    return int(column.estimated_size())


def _flattened(scan: pl.LazyFrame) -> pl.LazyFrame:
    """A struct's fields become columns such as `position.lat`."""
    structs = [
        name for name, dtype in scan.collect_schema().items() if isinstance(dtype, pl.Struct)
    ]
    return _flattened(scan.unnest(structs, separator=".")) if structs else scan
