"""The catalog: files' sizes and URLs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from cellcache.arrays import Floats, Ints
from cellcache.demand.demand import Demand
from cellcache.demand.indexing import extend_ids, indices_of, take_ids
from cellcache.errors import InputError, count_of, quote, quote_some
from cellcache.readers.table import Table
from cellcache.readers.values.raw_column import first_true

_MAX_SIZE = 1e18


@dataclass(frozen=True, eq=False)
class Catalog:
    place: str
    file_ids: Sequence[str]
    sizes: Floats | None
    """NaN where a file has none."""
    urls: Sequence[str | None] | None

    @classmethod
    def of_table(cls, table: Table) -> Self:
        frame = table.frame
        is_new_row = frame.select(pl.struct(pl.all()).is_first_distinct()).to_series()
        if (row := first_true(is_new_row & ~frame["file"].is_first_distinct())) is not None:
            raise InputError(
                table.place_of(row, "file"),
                f"lists {quote(frame['file'][row])} again with other values; keep one row for it",
            )
        rows, sizes = np.unique(table.codes("file"), return_index=True)[1], None
        if "size" in frame:
            sizes = table.numbers("size")[rows]
            if (row := first_true(~frame["size"].is_between(0, _MAX_SIZE, "right"))) is not None:
                reason = f"should be greater than 0, and at most {_MAX_SIZE:g}"
                raise InputError(table.place_of(row, "size"), reason)
        urls = frame["url"].gather(rows).to_list() if "url" in frame else None
        return cls(table.name, table.ids("file"), sizes, urls)

    @classmethod
    def of_demand(cls, demand: Demand) -> Self | None:
        """The catalog that a demand was built with."""
        if demand.listed_files is None:
            return None
        # Sorted by id, because a log's order of files would leak future requests into a replay.
        listed = sorted(
            np.flatnonzero(demand.listed_files).tolist(), key=demand.file_ids.__getitem__
        )
        return cls(
            "the stored catalog",
            [demand.file_ids[file] for file in listed],
            None if demand.file_sizes is None else demand.file_sizes[listed],
            None if demand.file_urls is None else [demand.file_urls[file] for file in listed],
        )


def with_catalog(demand: Demand, catalog: Catalog | None, wanted: Sequence[str] | None) -> Demand:
    """`demand` extended to the catalog's files, with their sizes and URLs.

    If the catalog has sizes, each `wanted` file must have one (None: every file with any
    demand). Any other file without a size has left the catalog, and is dropped.
    """
    if catalog is None:
        return demand
    demand = with_files(demand, catalog.file_ids)
    rows = indices_of(demand.file_ids, catalog.file_ids)
    sizes = None
    if catalog.sizes is not None:
        sizes = np.append(catalog.sizes, np.nan)[rows]
        if np.isnan(sizes).any():
            kept = _sized_files(demand, sizes, wanted, catalog.place)
            demand = replace(
                demand, file_ids=take_ids(demand.file_ids, kept), profiles=demand.profiles[:, kept]
            )
            rows, sizes = rows[kept], sizes[kept]
    urls = None if catalog.urls is None else [*catalog.urls, None]
    return replace(
        demand,
        file_sizes=sizes,
        file_urls=None if urls is None else [urls[row] for row in rows.tolist()],
        listed_files=rows >= 0,
    )


def with_files(demand: Demand, file_ids: Sequence[str]) -> Demand:
    """`demand`, which must have no sizes, plus any new `file_ids` as files with no requests."""
    all_ids, _ = extend_ids(demand.file_ids, file_ids)
    added = len(all_ids) - len(demand.file_ids)
    if not added:
        return demand
    old, urls, listed = demand.profiles, demand.file_urls, demand.listed_files
    return replace(
        demand,
        file_ids=all_ids,
        profiles=csr_array((old.data, old.indices, old.indptr), (old.shape[0], len(all_ids))),
        file_urls=None if urls is None else [*urls, *[None] * added],
        listed_files=None if listed is None else np.pad(listed, (0, added)),
    )


def _sized_files(demand: Demand, sizes: Floats, wanted: Sequence[str] | None, place: str) -> Ints:
    files = demand.profiles.indices if wanted is None else indices_of(wanted, demand.file_ids)
    is_wanted = np.isin(np.arange(len(sizes)), files)
    if (unsized := np.flatnonzero(is_wanted & np.isnan(sizes))).size:
        raise InputError(
            place,
            f"has no size for {count_of(len(unsized), 'file')} that users want: "
            f"{quote_some(take_ids(demand.file_ids, unsized))}. "
            "Give every wanted file a size, or none",
        )
    return np.flatnonzero(~np.isnan(sizes)).astype(np.int32)
