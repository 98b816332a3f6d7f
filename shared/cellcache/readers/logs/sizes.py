"""Learn the files' sizes from the responses. A partial or aborted one never shrinks a size."""

from enum import IntEnum

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cellcache.arrays import Floats
from cellcache.readers.logs.columns import GROUPED_DIGITS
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

    has_bytes = "bytes" in fields or "bytes_with_headers" in fields
    if not (has_bytes or {"status", "size", "content_range"} & {*fields.columns}):
        return fields.select(ROW)
    has_headers = "bytes" not in fields
    status = np.nan_to_num(_counts(fields, "status"), nan=200)
    sent = _counts(fields, "bytes_with_headers" if has_headers else "bytes")
    sent = np.where(status == 304, 0, sent)
    stated = np.fmax(_counts(fields, "content_range"), _counts(fields, "size"))
    stated = np.fmax(stated, np.where(status == 200, _counts(fields, "content_length"), np.nan))
    is_whole = status == 200
    if "result" in fields:
        is_whole &= (
            ~fields["result"].cast(pl.String).str.contains(_ABORTED).fill_null(False).to_numpy()
        )
    shown = np.where(is_whole, sent, sent - _MAX_HEADER_BYTES * has_headers)
    evidence = is_whole * (_Evidence.WITH_HEADERS if has_headers else _Evidence.WHOLE)
    columns = {
        ROW: fields[ROW],
        # Without a status, as in the output of `cellcache logs`, the two sizes show a range.
        "is_range": status == 206 if "status" in fields else (sent > 0) & (sent < stated),
        "size": np.where(stated > 0, stated, shown),
        "evidence": np.where(stated > 0, _Evidence.WHOLE, evidence).astype(np.uint8),
    }
    if has_bytes:
        columns["bytes"] = pl.Series(sent).cast(pl.Int64, strict=False)
    return pl.DataFrame(columns)


def _counts(fields: pl.DataFrame, role: str) -> Floats:
    """NaN where the column or a sensible number is missing."""
    if role not in fields:
        return np.full(fields.height, np.nan)
    cells = fields[role] if fields[role].dtype.is_numeric() else fields[role].cast(pl.String)
    if role == "content_range":
        cells = cells.cast(pl.String).str.extract('/([0-9]+)["\\]]*$')
    if cells.dtype == pl.String:
        cells = _as_numbers(cells)
    numbers = cells.cast(pl.Float64, strict=False).to_numpy()
    return np.where((numbers >= 0) & (numbers <= _MAX_BYTES), numbers, np.nan)


def _as_numbers(cells: pl.Series) -> pl.Series:
    """Also of `1,024` or `1.024`, as a spreadsheet may have formatted them."""
    numbers = cells.cast(pl.Int64, strict=False)
    if numbers.null_count() == cells.null_count():
        return numbers
    rows = numbers.is_null().arg_true()
    others = cells.gather(rows).str.strip_chars()
    is_grouped = others.str.contains(f"^{GROUPED_DIGITS}$").fill_null(False)
    if is_grouped.any() and not cells.str.contains(r"^([0-9]+\.000|-|)$").all():
        others = others.str.replace_all("[^0-9]", "").zip_with(is_grouped, others)
    return numbers.cast(pl.Float64).scatter(rows, others.cast(pl.Float64, strict=False))


def file_sizes(requests: pl.DataFrame, file_count: int) -> tuple[Floats, NDArray[np.bool_]]:
    """Each file's size in bytes or NaN, and whether that is more than a lower bound."""
    largest = np.full((len(_Evidence), file_count), np.nan)
    if "size" in requests:
        cell = requests["evidence"].fill_null(0).cast(pl.Int64) * file_count
        cell += requests["file"].to_physical()
        np.fmax.at(largest.ravel(), cell.to_numpy(), requests["size"].to_numpy())
        largest[largest < 1] = np.nan
    at_least, with_headers, whole = largest
    # A whole response that is smaller than another, or than a part, was cut short.
    is_cut = np.isnan(whole) | (with_headers > whole + _MAX_HEADER_BYTES)
    sizes = np.where(is_cut, with_headers, whole)
    return np.fmax(sizes, at_least), ~np.isnan(sizes) & ~(at_least > sizes)


def sizes_so_far(requests: pl.DataFrame, sizes: Floats) -> Floats | None:
    """For each request, its file's size as far as the log has shown it by then, or NaN.

    `sizes` are the `file_sizes`. A replay must not plan with what only later responses reveal.
    """
    if np.isnan(sizes).all():
        return None
    file, shown = requests["file"].to_physical().to_numpy(), requests["size"].to_numpy()
    known: Floats = sizes[file]
    is_complete = (shown >= known) & (shown <= _MAX_BYTES)
    if is_complete.all():
        return known
    time, complete_from = requests["time"].to_physical().to_numpy(), np.full(len(sizes), 2**63 - 1)
    np.minimum.at(complete_from, file[is_complete], time[is_complete])
    rows = np.flatnonzero((time <= complete_from[file]) & ~is_complete & ~np.isnan(known))
    rows = rows[np.argsort(time[rows], kind="stable")]
    largest = pl.col("size").cum_max().forward_fill().over("file")
    valid = pl.when(pl.col("size").is_between(1, _MAX_BYTES)).then("size")
    early = requests.select("file", size=valid)[rows]
    known[rows] = early.select(largest).to_series().to_numpy()
    return known
