import numpy as np
import polars as pl
import pytest

from cellcache.readers.values import dictionary


@pytest.mark.parametrize("dtype", [pl.String, pl.Int64])
def test_ids_keep_their_text_when_they_compete_for_the_cache(monkeypatch, dtype):
    monkeypatch.setattr(dictionary, "_SLOT_BITS", 8)
    codes, rng = dictionary.IdDictionary(), np.random.default_rng(0)
    for count in (6000, 10, 6000, 6000):
        ids = pl.Series(rng.integers(1000, size=count)).replace(7, None).cast(dtype)
        assert codes.encode(ids).cast(pl.String).to_list() == ids.cast(pl.String).to_list()
