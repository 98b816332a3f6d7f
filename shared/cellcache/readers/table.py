"""A table once it has been read and checked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from cellcache.arrays import Floats, Ints
from cellcache.schemas.base import Notice


@dataclass(frozen=True)
class Grid:
    """The matrix that a table came from. Without labels, its ids are "0", "1", ..."""

    shape: tuple[int, int]
    has_row_labels: bool
    has_column_labels: bool


@dataclass(frozen=True, eq=False)
class Table:
    frame: pl.DataFrame
    """Under the kind's column names. An id column is an Enum, in order of first appearance."""
    name: str
    """The file's name as the user gave it, or the table's place in the document."""
    columns: Mapping[str, str]
    """The file's column that was used for each role."""
    place_of: Callable[[int, str], str]
    """The location in the input of a row (counted from 0) and column of `frame`, for messages."""
    warnings: tuple[Notice, ...] = ()
    grid: Grid | None = None
    """Set where the file is a matrix. The frame then lists its non-zero cells."""

    def ids(self, column: str) -> list[str]:
        """An id column's distinct values. A grid's rows and columns of zeros are among them."""
        dtype = self.frame.schema[column]
        assert isinstance(dtype, pl.Enum)
        return dtype.categories.to_list()

    def codes(self, column: str) -> Ints:
        """Each row's index into `ids(column)`."""
        return self.frame[column].to_physical().cast(pl.Int32).to_numpy()

    def numbers(self, column: str) -> Floats:
        """A number column, with NaN in an optional column's empty cells."""
        return np.asarray(self.frame[column].to_numpy(), dtype=np.float64)
