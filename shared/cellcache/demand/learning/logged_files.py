"""What logs show of their files: sizes and URLs, which make a catalog unnecessary."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import polars as pl

from cellcache.arrays import Floats
from cellcache.demand.indexing import indices_of
from cellcache.demand.learning.history import RequestLog
from cellcache.readers.logs.urls import FileIdRules

_USERS_TO_SHRINK = 3
# Where a log counts headers, whole responses of one file differ by up to about this much.
_SIZE_SLACK_BYTES = 100


@dataclass(frozen=True, eq=False)
class LoggedFiles:
    file_ids: Sequence[str] = ()
    sizes: Floats = field(default_factory=lambda: np.empty(0))
    """In bytes, and NaN where unknown."""
    urls: Sequence[str | None] | None = None
    rules: FileIdRules | None = None
    """How the log's URLs became ids, by which other spellings of them are recognised."""

    @classmethod
    def of_log(cls, log: RequestLog, rules: FileIdRules | None = None) -> Self:
        """Each file's size, and its newest URL."""
        sizes = _sizes(log)
        urls = None
        if log.url is not None and (rows := np.flatnonzero(log.url >= 0)).size:
            newest = np.full(len(log.file_ids), -1)
            np.maximum.at(newest, log.file[rows], rows)
            known = [*log.urls, None]
            urls = [known[url] for url in np.where(newest < 0, -1, log.url[newest]).tolist()]
        return cls(log.file_ids, sizes, urls, rules)

    @property
    def has_sizes(self) -> bool:
        return bool(np.isfinite(self.sizes).any())

    def sizes_of(self, file_ids: Sequence[str]) -> Floats:
        return np.append(self.sizes, np.nan)[indices_of(file_ids, self.file_ids)]

    def urls_of(self, file_ids: Sequence[str]) -> list[str | None] | None:
        if self.urls is None:
            return None
        urls = [*self.urls, None]
        return [urls[row] for row in indices_of(file_ids, self.file_ids).tolist()]


def _sizes(log: RequestLog) -> Floats:
    """The largest that any added log shows, unless the file has clearly shrunk since.

    A log in which a file was only read in part shows too small a size, and an aborted response may
    look whole. But several users are unlikely to abort after the same number of bytes.
    """
    sizes = np.full(len(log.file_ids), np.nan)
    if log.size is None:
        return sizes
    np.fmax.at(sizes, log.file, log.size)
    is_smaller = log.size < sizes[log.file] - _SIZE_SLACK_BYTES
    if log.bytes is None or not is_smaller.any():
        return sizes
    is_whole = np.abs(log.bytes - log.size) <= _SIZE_SLACK_BYTES
    if log.last_range_day is not None:
        is_whole &= np.isnan(log.last_range_day)
    rows = np.flatnonzero(np.isin(log.file, np.unique(log.file[is_smaller & is_whole])))[::-1]
    newest_first = pl.DataFrame(
        {
            "file": log.file[rows],
            "user": np.where(log.anonymous_rows()[rows], -1 - rows, log.user[rows]),
            "size": np.nan_to_num(log.size[rows]),
            "is_whole": is_whole[rows],
        }
    )
    file, size = (
        newest_first.with_columns(largest_since=pl.col("size").cum_max().over("file"))
        .filter("is_whole", pl.col("size") >= pl.col("largest_since") - _SIZE_SLACK_BYTES)
        .filter(pl.col("user").n_unique().over("file", "largest_since") >= _USERS_TO_SHRINK)
        .select("file", "largest_since")
    )
    np.fmin.at(sizes, file.to_numpy(), size.to_numpy())
    return sizes
