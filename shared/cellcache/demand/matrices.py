"""Demand given as weights: preferences, locations, activity, and users' link settings.

Each of them may be an array, whose rows are known only by their order, or a table with user ids.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from cellcache.arrays import Floats, Sparse
from cellcache.demand.demand import Demand, Visits
from cellcache.demand.indexing import (
    default_ids,
    extend_ids,
    indices_of,
    normalise_rows,
    sum_to_csr,
    take_ids,
)
from cellcache.errors import InputError, count_of, quote, quote_some
from cellcache.readers.kinds import ACTIVITY, LOCATIONS, PREFERENCES, USER, Column, TableKind
from cellcache.readers.read import TableInput, TableReader
from cellcache.readers.table import Table
from cellcache.schemas.demand import DemandDocument

# Above this, sums could overflow. Only ratios matter, so such weights are scaled down.
_HUGE = 1e280
_LINK_HEADINGS = {"bandwidth_mhz": "bandwidth mhz value", "backhaul_mbps": "backhaul mbps value"}


@dataclass(frozen=True, eq=False)
class UserOrder:
    """Decides which user each row of an array without ids belongs to."""

    reader: TableReader
    named_rows: Sequence[str] | None
    """The document's `users`."""
    user_ids: Sequence[str]
    place: str
    """The array, table or log that `user_ids` come from."""
    array_shape: str | None = None
    """Its shape, if it is an array. Any other array must then have the same rows."""

    def ids_of_rows(self, count: int, place: str, shape: str) -> Sequence[str]:
        """The users of the `count` rows of the array at `place`."""
        if self.named_rows is not None:
            ids, origin = self.named_rows, f"demand.users names {_users(self.named_rows)}"
        elif self.array_shape:
            ids, origin = self.user_ids, f"{self.place} is {self.array_shape}"
        elif (indices_of(self.user_ids, default_ids(count)) >= 0).all():
            return default_ids(count)
        else:
            ids, origin = self.user_ids, f"{self.place} has {_users(self.user_ids)}"
            self.reader.warn(
                "users_by_order",
                f"{place} has no user ids, so its rows were taken to follow the order in which "
                "users first appear. Name its rows with demand.users if that is not so.",
            )
        if count != len(ids):
            remedy = "Give a row for each user; is one of them transposed?"
            raise InputError(place, f"is {shape}, but {origin}. {remedy}")
        return ids


@dataclass(frozen=True, eq=False)
class _Matrix:
    """Weights with a row for each user. Ids are None where the input has none."""

    place: str
    weights: Sparse
    user_ids: Sequence[str] | None = None
    column_ids: Sequence[str] | None = None

    @property
    def shape(self) -> str:
        return "{:,} x {:,}".format(*self.weights.shape)

    def row_ids(self, order: UserOrder) -> Sequence[str]:
        if self.user_ids is not None:
            return self.user_ids
        return order.ids_of_rows(self.weights.shape[0], self.place, self.shape)


def demand_from_weights(document: DemandDocument, reader: TableReader) -> tuple[Demand, UserOrder]:
    """Users who lack a preference or a location are left out, with a warning."""
    preferences = _read_matrix(reader, document, PREFERENCES)
    locations = _read_matrix(reader, document, LOCATIONS)
    order = _user_order(preferences, locations, document.users, reader)
    file_ids = _file_ids(preferences, document.files)
    requesting, located = preferences.row_ids(order), locations.row_ids(order)
    has_counts = _are_counts(preferences.weights.data)
    totals = normalise_rows(preferences.weights)
    has_location = normalise_rows(locations.weights) > 0

    everyone, location_users = extend_ids(requesting, located)
    location_row = np.full(len(everyone), -1, dtype=np.int32)
    location_row[location_users[has_location]] = np.flatnonzero(has_location)
    has_requests = np.pad(totals > 0, (0, len(everyone) - len(requesting)))
    lacking = {"preferences": ~has_requests, "location": has_requests & (location_row < 0)}
    for what, lacks in lacking.items():
        if lacks.any():
            left_out = count_of(int(lacks.sum()), "user")
            reader.warn(f"users_without_{what}", f"Left out {left_out} with no {what}.")
    kept = np.flatnonzero(has_requests & (location_row >= 0)).astype(np.int32)
    if not kept.size:
        raise InputError(
            "demand",
            f"no user has both a preference and a location above 0: {preferences.place} has users "
            f"{quote_some(requesting)}, and {locations.place} has {quote_some(located)}",
        )

    user_ids, activity = take_ids(everyone, kept), totals[kept]
    if document.activity is not None:
        activity = np.nan_to_num(read_per_user("activity", document.activity, order, user_ids))
        has_counts = _are_counts(activity)
        if not activity.any():
            reason = f"is 0 or absent for all users ({quote_some(user_ids)})"
            raise InputError("demand.activity", f"{reason}; give some a weight above 0")
    demand = Demand(
        user_ids=user_ids,
        file_ids=file_ids,
        site_ids=locations.column_ids,
        activity=activity / activity.sum(),
        profiles=preferences.weights if len(kept) == len(requesting) else preferences.weights[kept],
        visits=Visits.of_locations(locations.weights[location_row[kept]]),
        request_count=float(activity.sum()) if has_counts else None,
        location_columns=locations.weights.shape[1] if locations.column_ids is None else None,
    )
    return demand, order


def read_per_user(
    key: str, source: list[float] | TableInput, order: UserOrder, user_ids: Sequence[str]
) -> Floats:
    """`activity`, `bandwidth_mhz` or `backhaul_mbps` for each of `user_ids`, or NaN if absent."""
    reader, is_activity = order.reader, key == "activity"
    if isinstance(source, list):
        values = np.array(source, dtype=np.float64)
        values = _scaled_down(values) if is_activity else values
        listed = order.ids_of_rows(len(values), reader.place(key), f"{len(values):,} long")
    else:
        table = reader.table(key, source, ACTIVITY if is_activity else _link_table(key))
        listed = table.ids("user")
        if table.grid is not None and not table.grid.has_row_labels:
            listed = order.ids_of_rows(len(listed), table.name, f"{len(listed):,} long")
        values = _sum_by_user(table) if is_activity else _one_per_user(table, key)
    rows = indices_of(user_ids, listed)
    if (rows < 0).any():
        absent = f"{reader.place(key)} leaves out {count_of(int((rows < 0).sum()), 'user')}"
        if is_activity:
            reader.warn("users_without_activity", f"{absent}, whose activity is taken as 0.")
        else:
            reader.warn("users_without_link_setting", f"{absent}, who get the network's value.")
    return np.append(values, np.nan)[rows]


def _read_matrix(reader: TableReader, document: DemandDocument, kind: TableKind) -> _Matrix:
    source, place = getattr(document, kind.name), reader.place(kind.name)
    if isinstance(source, list):
        return _Matrix(place, _from_rows(source, place))
    table, column = reader.table(kind.name, source, kind), kind.columns[1].name
    name, grid, user_ids, column_ids = table.name, table.grid, table.ids("user"), table.ids(column)
    rows, columns, weights = table.codes("user"), table.codes(column), table.numbers("weight")
    del table  # Frees its memory before the matrix is built.
    return _Matrix(
        name,
        sum_to_csr(rows, columns, _scaled_down(weights), (len(user_ids), len(column_ids))),
        user_ids if grid is None or grid.has_row_labels else None,
        column_ids if grid is None or grid.has_column_labels else None,
    )


def _from_rows(rows: list[list[float]], place: str) -> Sparse:
    if not any(rows):
        raise InputError(place, "is empty; give a row of weights for each user")
    for number, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise InputError(
                f"{place}[{number}]",
                f"has {count_of(len(row), 'weight')}, but the first row has {len(rows[0]):,}; "
                "all rows must be equally long",
            )
    return csr_array(_scaled_down(np.array(rows, dtype=np.float64)))


def _user_order(
    preferences: _Matrix, locations: _Matrix, named_rows: Sequence[str] | None, reader: TableReader
) -> UserOrder:
    if preferences.user_ids is not None:
        return UserOrder(reader, named_rows, preferences.user_ids, preferences.place)
    user_ids: Sequence[str] = default_ids(preferences.weights.shape[0])
    if named_rows is None and locations.user_ids is not None:
        user_ids = preferences.row_ids(UserOrder(reader, None, locations.user_ids, locations.place))
    return UserOrder(reader, named_rows, user_ids, preferences.place, preferences.shape)


def _file_ids(preferences: _Matrix, named: Sequence[str] | None) -> Sequence[str]:
    if preferences.column_ids is not None:
        return preferences.column_ids
    count = preferences.weights.shape[1]
    if named is not None and len(named) != count:
        raise InputError(
            preferences.place,
            f"is {preferences.shape}, but demand.files names {count_of(len(named), 'file')}. "
            "Give a row for each user and a column for each file; is it transposed?",
        )
    return default_ids(count) if named is None else named


def _link_table(key: str) -> TableKind:
    return TableKind(key, (USER, Column(key, "number", _LINK_HEADINGS[key], lowest=0)))


def _sum_by_user(table: Table) -> Floats:
    weights = _scaled_down(table.numbers("weight"))
    return np.bincount(table.codes("user"), weights, len(table.ids("user"))).astype(np.float64)


def _one_per_user(table: Table, column: str) -> Floats:
    users, given = table.codes("user"), table.numbers(column)
    if column == "bandwidth_mhz" and (zero := np.flatnonzero(given == 0)).size:
        raise InputError(table.place_of(int(zero[0]), column), "should be greater than 0")
    values = np.full(len(table.ids("user")), np.nan)
    values[users[::-1]] = given[::-1]  # Reversed, so that each user's first row wins.
    if (other := np.flatnonzero(values[users] != given)).size:
        user = quote(table.ids("user")[users[other[0]]])
        raise InputError(
            table.place_of(int(other[0]), column),
            f"is a second, different value for user {user}; give one for each user",
        )
    return values


def _are_counts(weights: Floats) -> bool:
    return bool((weights == weights.round()).all())


def _scaled_down(weights: Floats) -> Floats:
    return weights * 1e-20 if weights.max(initial=0) > _HUGE else weights


def _users(ids: Sequence[str]) -> str:
    return count_of(len(ids), "user")
