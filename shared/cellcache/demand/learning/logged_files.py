"""What logs show of their files: sizes and URLs, which make a catalog unnecessary."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from cellcache.arrays import Floats
from cellcache.demand.indexing import indices_of
from cellcache.demand.learning.history import RequestLog
from cellcache.readers.logs.urls import FileIdRules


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
        """Each file's largest size, and its newest URL.

        The largest, because a log in which a file was only read in part shows too small a size.
        """
        sizes = np.full(len(log.file_ids), np.nan)
        if log.size is not None:
            np.fmax.at(sizes, log.file, log.size)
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
