"""Dictionary-encode a column of ids, batch by batch."""

import numpy as np
import polars as pl

from cellcache.readers.values.ids import as_text

_SLOT_BITS = 20
_MIN_ROWS_FOR_CACHE = 5_000


class IdDictionary:
    """A Categorical behind a direct-mapped cache of codes, whose keys are 64-bit hashes.

    polars looks up one id after the other, and with many ids it waits for memory each time. The
    cache looks up a whole batch at once. With ten million ids, the chance that it confuses any two
    is about one in a million.
    """

    def __init__(self) -> None:
        self.dtype = pl.Categorical(pl.Categories.random())
        # polars forgets the categories once no column uses them.
        self._column = pl.Series(dtype=self.dtype)
        self._hashes = np.zeros(2**_SLOT_BITS, dtype=np.uint64)
        self._codes = np.zeros(2**_SLOT_BITS, dtype=np.uint32)

    def encode(self, ids: pl.Series) -> pl.Series:
        ids = ids if ids.dtype.is_integer() else as_text(ids)
        if len(ids) < _MIN_ROWS_FOR_CACHE:
            return as_text(ids).cast(self.dtype)
        # 0 marks an empty slot, and is never found.
        hashes = ids.hash().to_numpy() * ids.is_not_null().to_numpy()
        slots = (hashes >> np.uint64(64 - _SLOT_BITS)).astype(np.intp)
        codes = self._codes[slots]
        misses = np.flatnonzero((self._hashes[slots] != hashes) | (hashes == 0))
        found = as_text(ids.gather(misses)).cast(self.dtype)
        codes[misses] = found.to_physical().fill_null(0).to_numpy()
        self._hashes[slots[misses]], self._codes[slots[misses]] = hashes[misses], codes[misses]
        result = pl.Series(ids.name, codes)
        return (result.set(ids.is_null(), None) if ids.has_nulls() else result).cat.to(self.dtype)
