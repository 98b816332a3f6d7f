"""Compressed sparse rows (CSR) as plain arrays, since kernels cannot take scipy's matrices."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray
from scipy.sparse import csr_array

from cellcache.arrays import Floats, Indices, Ints, Offsets, Sparse


def read_only(values: ArrayLike, dtype: DTypeLike) -> NDArray[Any]:
    """A contiguous, read-only view.

    numba compiles a kernel again for each mix of read-only and writable arguments. Making an
    array read-only needs no copy, so that is the form in which kernels get their inputs.
    """
    view = np.ascontiguousarray(values, dtype=dtype).view()
    view.flags.writeable = False
    return view


def as_indices(values: ArrayLike) -> Indices:
    """Convert to unsigned integers, which spare kernels the test for a negative index."""
    array = np.asarray(values)
    return read_only(array.view(np.uint32) if array.dtype == np.int32 else array, np.uint32)


def offsets_of(lengths: ArrayLike) -> Offsets:
    """The CSR row offsets for rows of these lengths."""
    return read_only(np.concatenate(([0], np.cumsum(lengths, dtype=np.int64))), np.int64)


class Rows(NamedTuple):
    """Row i holds `value[j]` in `column[j]`, for j from `start[i]` up to `start[i + 1]`."""

    start: Offsets
    column: Indices
    value: Floats

    @classmethod
    def of(cls, matrix: Sparse) -> Self:
        return cls.of_arrays(matrix.indptr, matrix.indices, matrix.data)

    @classmethod
    def of_arrays(cls, start: ArrayLike, column: ArrayLike, value: ArrayLike) -> Self:
        return cls(read_only(start, np.int64), as_indices(column), read_only(value, np.float64))

    @classmethod
    def stacked(cls, columns: Sequence[Indices], values: Sequence[Floats]) -> Self:
        """From one array of columns and one of values for each row."""
        start = offsets_of([len(row) for row in columns])
        return cls.of_arrays(start, np.concatenate(columns), np.concatenate(values))

    def to_sparse(self, column_count: int) -> Sparse:
        """A copy, without the zeros."""
        arrays = self.value, self.column.astype(np.int32), self.start
        matrix = csr_array(arrays, shape=(len(self.start) - 1, column_count), copy=True)
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return matrix


def draw_rows(
    group: Ints, share: Floats, wanted: Ints | Offsets, rng: np.random.Generator
) -> Offsets:
    """For each group in `wanted`, draw one of its rows of a table, in proportion to `share`."""
    rows = np.flatnonzero(share)
    rows = rows[np.argsort(group[rows], kind="stable")]
    edges = np.concatenate(([0], np.cumsum(share[rows])))
    starts = offsets_of(np.bincount(group[rows]))
    first, stop = starts[wanted], starts[wanted + 1]
    drawn = np.searchsorted(edges, rng.uniform(edges[first], edges[stop]), side="right") - 1
    return np.asarray(rows[drawn.clip(first, stop - 1)])
