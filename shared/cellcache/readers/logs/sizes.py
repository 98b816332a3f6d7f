"""Learn the files' sizes from the responses. A partial or aborted one never shrinks a size."""

from enum import IntEnum

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cellcache.arrays import Floats
from cellcache.readers.raw_table import ROW

_ABORTED = "ABORT|TIMEDOUT|ERR_CLIENT|ERR_READ|ClientCommError|ClientHungUp"
# Headers take a few hundred bytes. A count that includes them proves only what exceeds this.
_MAX_HEADER_BYTES = 1024
_MAX_BYTES = 2**53


class _Evidence(IntEnum):
    """What a response shows of the file's size, weakest first."""

    LOWER_BOUND = 0
    WITH_HEADERS = 1
    WHOLE = 2


def response_sizes(fields: pl.DataFrame) -> pl.DataFrame:
    """`ROW`, and if the log shows them `bytes`, `is_range`, and a `size` with its `evidence`."""

    def count(role: str) -> pl.Expr:
        cells = pl.col(role).cast(pl.String) if role in fields else pl.lit(None, pl.String)
        if role == "content_range":
            cells = cells.str.extract('/([0-9]+)["\\]]*$')
        number = cells.cast(pl.Float64, strict=False)
        return pl.when(number.is_between(0, _MAX_BYTES)).then(number).cast(pl.Int64, strict=False)

    has_bytes = "bytes" in fields or "bytes_with_headers" in fields
    if not (has_bytes or {"status", "size", "content_range"} & {*fields.columns}):
        return fields.select(ROW)
    has_headers = "bytes" not in fields
    counts = fields.select(
        ok=pl.col("status").fill_null(200) if "status" in fields else pl.repeat(200, pl.len()),
        sent=count("bytes_with_headers" if has_headers else "bytes"),
        stated=pl.coalesce(count("content_range"), count("size")),
        length=count("content_length"),
        aborted=pl.col("result").cast(pl.String).str.contains(_ABORTED).fill_null(False)
        if "result" in fields
        else False,
    )
    status, sent = pl.col("ok"), pl.col("sent")
    stated = pl.coalesce("stated", pl.when(status == 200).then("length"))
    is_whole = (status == 200) & ~pl.col("aborted")
    at_least = sent - _MAX_HEADER_BYTES * has_headers
    shown = pl.when(is_whole).then(sent).when(status != 304).then(at_least)
    whole = _Evidence.WITH_HEADERS if has_headers else _Evidence.WHOLE
    evidence = pl.when(stated > 0).then(_Evidence.WHOLE.value).when(is_whole).then(whole.value)
    # Without a status, as in the output of `cellcache logs`, the two sizes show a range.
    is_range = status == 206 if "status" in fields else (sent > 0) & (sent < stated)
    sizes = counts.select(
        bytes=pl.when(status == 304).then(0).otherwise(sent),
        is_range=is_range.fill_null(False),
        size=pl.when(stated > 0).then(stated).otherwise(shown),
        evidence=evidence.otherwise(_Evidence.LOWER_BOUND.value).cast(pl.UInt8),
    )
    sizes = sizes.with_columns(fields[ROW])
    return sizes if has_bytes else sizes.drop("bytes")


def file_sizes(requests: pl.DataFrame, file_count: int) -> tuple[Floats, NDArray[np.bool_]]:
    """Each file's size in bytes or NaN, and whether that is more than a lower bound."""
    largest = np.full((len(_Evidence), file_count), np.nan)
    if "size" in requests:
        known = requests.lazy().filter(pl.col("size") > 0)
        groups = known.group_by("evidence", pl.col("file").to_physical())
        evidence, file, size = groups.agg(pl.col("size").max()).collect()
        largest[evidence.to_numpy(), file.to_numpy()] = size.to_numpy()
    at_least, with_headers, whole = largest
    # A whole response that is smaller than another, or than a part, was cut short.
    is_cut = np.isnan(whole) | (with_headers > whole + _MAX_HEADER_BYTES)
    sizes = np.where(is_cut, with_headers, whole)
    return np.fmax(sizes, at_least), ~np.isnan(sizes) & ~(at_least > sizes)
