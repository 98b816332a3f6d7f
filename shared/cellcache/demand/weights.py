"""Weights by user, in one sparse form whether they came as an array or as a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from cellcache.arrays import Floats, Ints, Sparse
from cellcache.demand.ids import counted, look_up, numbered
from cellcache.demand.reading import Reading, Source
from cellcache.errors import InputError
from cellcache.readers.kinds import TableKind

# Above this, sums could overflow. Only ratios matter, so such weights are scaled down.
_HUGE = 1e280


@dataclass(frozen=True, eq=False)
class Weights:
    """A matrix with a row for each user. Ids are None where only the order tells them."""

    place: str
    matrix: Sparse
    user_ids: Sequence[str] | None
    column_ids: Sequence[str] | None

    @property
    def shape(self) -> str:
        rows, columns = self.matrix.shape
        return f"{rows:,} x {columns:,}"


def read_matrix(reading: Reading, key: str, source: list[Any] | Source, kind: TableKind) -> Weights:
    if isinstance(source, list):
        return Weights(reading.place(key), _from_rows(source, reading.place(key)), None, None)
    table = reading.table(key, source, kind)
    assert kind.grid is not None
    column = kind.grid[1]
    name, grid, user_ids, column_ids = table.name, table.grid, table.ids("user"), table.ids(column)
    rows, columns, weights = table.codes("user"), table.codes(column), table.numbers("weight")
    del table
    return Weights(
        name,
        summed(rows, columns, within_range(weights), (len(user_ids), len(column_ids))),
        user_ids if grid is None or grid.has_row_labels else None,
        column_ids if grid is None or grid.has_column_labels else None,
    )


def summed(rows: Ints, columns: Ints, weights: Floats, shape: tuple[int, int]) -> Sparse:
    """A matrix in which repeated pairs add up, and which stores no zeros."""
    matrix = coo_array((weights, (rows, columns)), shape=shape).tocsr()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def within_range(weights: Floats) -> Floats:
    return weights * 1e-20 if weights.max(initial=0) > _HUGE else weights


def normalise_rows(matrix: Sparse) -> Floats:
    """Make each non-empty row add up to 1, in place, and return the sums that they had."""
    totals = np.asarray(matrix.sum(axis=1), dtype=np.float64)
    matrix.data /= np.repeat(totals, np.diff(matrix.indptr))
    return totals


def row_numbers(matrix: Sparse) -> Ints:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


@dataclass(frozen=True, eq=False)
class Roster:
    """The users of a demand, and whose row is whose in an array."""

    user_ids: Sequence[str]
    named_rows: Sequence[str] | None
    """The document's `users`."""
    origin: str
    """Where the users are known from, with its shape, for messages."""
    reading: Reading
    rows_are_users: bool = False
    """Whether the users are themselves the rows of an array, which any other must match."""

    def ids_of_rows(self, count: int, place: str, shape: str) -> Sequence[str]:
        """Whom the `count` rows of an array stand for."""
        if self.named_rows is not None:
            if count != len(self.named_rows):
                named = counted(len(self.named_rows), "user")
                raise InputError(place, _mismatch(shape, f"demand.users names {named}"))
            return self.named_rows
        if not self.rows_are_users and (look_up(self.user_ids, numbered(count)) >= 0).all():
            return numbered(count)
        if count != len(self.user_ids):
            raise InputError(place, _mismatch(shape, self.origin))
        if self.rows_are_users:
            return self.user_ids
        self.reading.warn(
            "users_by_order",
            f"{place} has no user ids, so its rows were taken to follow the order in which users "
            "first appear. Name its rows with demand.users if that is not so.",
        )
        return self.user_ids


def _mismatch(shape: str, other: str) -> str:
    return f"is {shape}, but {other}. Give a row for each user; is one of them transposed?"


def _from_rows(rows: list[list[float]], place: str) -> Sparse:
    if not rows or not any(rows):
        raise InputError(place, "is empty; give a row of weights for each user")
    for number, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise InputError(
                f"{place}[{number}]",
                f"has {counted(len(row), 'weight')}, but the first row has {len(rows[0]):,}; "
                "all rows must be equally long",
            )
    return csr_array(within_range(np.array(rows, dtype=np.float64)))
