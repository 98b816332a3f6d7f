"""The catalog: files' sizes and URLs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from cellcache.arrays import Flags, Floats
from cellcache.demand.demand import Demand
from cellcache.demand.indexing import extend_ids, indices_of, take_ids
from cellcache.errors import InputError, count_of, quote, quote_some
from cellcache.readers.table import Table
from cellcache.readers.values.raw_column import first_true
from cellcache.readers.values.sizes import bytes_per_heading_unit, bytes_per_row_unit, in_bytes

_MAX_SIZE = 1e18


@dataclass(frozen=True, eq=False)
class Catalog:
    place: str
    file_ids: Sequence[str]
    sizes: Floats | None
    """NaN where a file has none."""
    urls: Sequence[str | None] | None
    bytes_per_size: float = 1
    states_unit: bool = False
    """These two are as in `Demand`."""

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
        bytes_per_size, states_unit = 1.0, False
        if "size" in frame:
            states_unit = bytes_per_row_unit(table) is not None
            sizes = (in_bytes(table, "size") if states_unit else table.numbers("size"))[rows]
            bytes_per_size = 1 if states_unit else bytes_per_heading_unit(table.columns["size"])
            if (row := first_true(~frame["size"].is_between(0, _MAX_SIZE, "right"))) is not None:
                reason = f"should be greater than 0, and at most {_MAX_SIZE:g}"
                raise InputError(table.place_of(row, "size"), reason)
        urls = frame["url"].gather(rows).to_list() if "url" in frame else None
        return cls(table.name, table.ids("file"), sizes, urls, bytes_per_size, states_unit)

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
            demand.bytes_per_size,
            demand.sizes_state_unit,
        )

    def lacks_size(self, file_ids: Sequence[str]) -> Flags:
        """Which of the files have no size, although others have one."""
        if self.sizes is None:
            return np.zeros(len(file_ids), dtype=np.bool_)
        return np.append(np.isnan(self.sizes), True)[indices_of(file_ids, self.file_ids)]

    def refuse_unsized(self, wanted: Sequence[str]) -> None:
        if unsized := take_ids(wanted, np.flatnonzero(self.lacks_size(wanted))):
            raise InputError(
                self.place,
                f"has no size for {count_of(len(unsized), 'file')} that users want: "
                f"{quote_some(unsized)}. Give every wanted file a size, or none",
            )


def with_catalog(demand: Demand, catalog: Catalog | None) -> Demand:
    """`demand` extended to the catalog's files, with their sizes, and URLs from either source.

    If the catalog has sizes, a file that has none there or in the log has left it, and is dropped.
    """
    if catalog is None:
        return replace(demand, file_urls=demand.logged.urls_of(demand.file_ids))
    demand = with_files(demand, catalog.file_ids)
    rows, urls = (
        indices_of(demand.file_ids, catalog.file_ids),
        demand.logged.urls_of(demand.file_ids),
    )
    if catalog.urls is not None:
        listed, logged = [*catalog.urls, None], urls or [None] * len(rows)
        urls = [listed[row] or url for row, url in zip(rows.tolist(), logged, strict=True)]
    demand = replace(demand, file_urls=urls, listed_files=rows >= 0)
    if catalog.sizes is None:
        return demand
    sizes = np.append(catalog.sizes, np.nan)[rows]
    demand = replace(
        demand,
        file_sizes=sizes,
        bytes_per_size=catalog.bytes_per_size,
        sizes_state_unit=catalog.states_unit,
    )
    return keep_files(demand, ~np.isnan(np.fmax(sizes, demand.logged.sizes_of(demand.file_ids))))


def with_files(demand: Demand, file_ids: Sequence[str]) -> Demand:
    """`demand` plus any new `file_ids`, as files with no requests and no size."""
    all_ids, _ = extend_ids(demand.file_ids, file_ids)
    added = len(all_ids) - len(demand.file_ids)
    if not added:
        return demand
    old, urls, listed = demand.profiles, demand.file_urls, demand.listed_files
    sizes = demand.file_sizes
    return replace(
        demand,
        file_ids=all_ids,
        profiles=csr_array((old.data, old.indices, old.indptr), (old.shape[0], len(all_ids))),
        file_sizes=None if sizes is None else np.pad(sizes, (0, added), constant_values=np.nan),
        file_urls=None if urls is None else [*urls, *[None] * added],
        listed_files=None if listed is None else np.pad(listed, (0, added)),
    )


def keep_files(demand: Demand, is_kept: Flags) -> Demand:
    """Requests for the other files remain, as misses."""
    if is_kept.all():
        return demand
    kept = np.flatnonzero(is_kept)
    sizes, urls, listed = demand.file_sizes, demand.file_urls, demand.listed_files
    return replace(
        demand,
        file_ids=take_ids(demand.file_ids, kept),
        profiles=demand.profiles[:, kept],
        file_sizes=None if sizes is None else sizes[kept],
        file_urls=None if urls is None else [urls[file] for file in kept.tolist()],
        listed_files=None if listed is None else listed[kept],
    )
