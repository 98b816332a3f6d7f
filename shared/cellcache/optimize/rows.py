"""Sparse rows in the one form that every kernel takes."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray
from scipy.sparse import csr_array

from cellcache.arrays import Floats, Indices, Offsets, Sparse


def frozen(values: ArrayLike, dtype: DTypeLike) -> NDArray[Any]:
    """A contiguous, read-only view.

    numba compiles a kernel again for each mix of read-only and writable arguments. Arrays come in
    both kinds, and only this direction needs no copy.
    """
    view = np.ascontiguousarray(values, dtype=dtype).view()
    view.flags.writeable = False
    return view


def as_indices(values: ArrayLike) -> Indices:
    """Unsigned, which spares kernels the test for a negative index."""
    array = np.asarray(values)
    return frozen(array.view(np.uint32) if array.dtype == np.int32 else array, np.uint32)


def offsets_of(lengths: ArrayLike) -> Offsets:
    """Where each run begins, and the last one ends, when runs are laid end to end."""
    return frozen(np.concatenate(([0], np.cumsum(lengths, dtype=np.int64))), np.int64)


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
        return cls(frozen(start, np.int64), as_indices(column), frozen(value, np.float64))

    def to_sparse(self, column_count: int) -> Sparse:
        """A copy, without the zeros."""
        matrix = csr_array(
            (self.value.copy(), self.column.astype(np.int32), self.start.copy()),
            shape=(len(self.start) - 1, column_count),
        )
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return matrix
