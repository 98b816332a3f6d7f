"""A log once it has been read."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cellcache.arrays import Floats
from cellcache.readers.logs.urls import FileIdRules
from cellcache.readers.table import Table


@dataclass(frozen=True)
class LogCounts:
    lines: int
    """The rows of data that were read, whether or not they count."""
    left_out: Mapping[str, int]
    """Rows by cause."""


@dataclass(frozen=True, eq=False)
class Log:
    """The counted requests. The arrays about files are aligned with `table.ids("file")`."""

    table: Table
    """One row per request, in input order: `time`, `file`, and `site` or a position. Where the
    log has them, also `user`, `bytes` (received; null if unknown) and `is_range`."""
    file_sizes: Floats
    """In bytes, and NaN if unknown."""
    is_size_exact: NDArray[np.bool_]
    """False where the size is unknown or only a lower bound."""
    sizes_so_far: Floats | None
    """For each row, its file's size by the responses up to then. None if no size is known."""
    file_urls: list[str | None]
    """As users request them, without tokens. None for ids that are not URLs."""
    rules: FileIdRules
    time_zone: str | None
    counts: LogCounts

    def requests(self) -> pl.DataFrame:
        """The rows with `size` and `bytes`, which are null where the log does not show them."""
        frame = self.table.frame
        sizes = pl.Series(np.where(self.is_size_exact, self.file_sizes, np.nan), nan_to_null=True)
        frame = frame.with_columns(size=sizes.cast(pl.Int64).gather(self.table.codes("file")))
        place = [name for name in ("site", "lat", "lon", "x_m", "y_m") if name in frame]
        return frame.select(
            pl.col(name) if name in frame else pl.lit(None, pl.Int64).alias(name)
            for name in ("time", "user", *place, "file", "size", "bytes")
        )
