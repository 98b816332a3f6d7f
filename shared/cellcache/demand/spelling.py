"""Match file ids that may spell one URL in different ways."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from cellcache.arrays import Ints
from cellcache.demand.indexing import indices_of, take_ids
from cellcache.readers.logs.urls import IS_URL, FileIdRules, canonical_ids


def match_files(ids: Sequence[str], among: Sequence[str], rules: FileIdRules | None) -> Ints:
    """Each id's index in `among`, or else that of another spelling of its URL, or else -1."""
    found = indices_of(ids, among)
    missing = np.flatnonzero(found < 0)
    others = take_ids(ids, missing)
    if rules is None or not pl.Series(others, dtype=pl.String).str.contains(IS_URL).any():
        return found
    canonical = pl.Series(canonical_ids(among, rules), dtype=pl.String)
    first = canonical.arg_unique().to_numpy().astype(np.int32)
    matches = indices_of(canonical_ids(others, rules), canonical.gather(first).to_list())
    found[missing] = np.append(first, -1)[matches]
    return found


def spelled_as(ids: Sequence[str], known: Sequence[str], rules: FileIdRules | None) -> list[str]:
    """`ids`, with the spelling of `known` for the files that it has."""
    matches = match_files(ids, known, rules).tolist()
    return [own if match < 0 else known[match] for own, match in zip(ids, matches, strict=True)]
