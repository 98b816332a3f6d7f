"""Weights by user, in one sparse form whether they came as an array or as a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from cellcache.arrays import Floats, Sparse
from cellcache.demand.demand import Demand, Visits
from cellcache.demand.indexing import (
    default_ids,
    extend_ids,
    indices_of,
    normalise_rows,
    row_indices,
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


def read_matrix(
    reader: TableReader, key: str, source: list[Any] | TableInput, kind: TableKind
) -> Weights:
    if isinstance(source, list):
        return Weights(reader.place(key), _from_rows(source, reader.place(key)), None, None)
    table = reader.table(key, source, kind)
    assert kind.grid is not None
    column = kind.grid[1]
    name, grid, user_ids, column_ids = table.name, table.grid, table.ids("user"), table.ids(column)
    rows, columns, weights = table.codes("user"), table.codes(column), table.numbers("weight")
    del table
    return Weights(
        name,
        sum_to_csr(rows, columns, within_range(weights), (len(user_ids), len(column_ids))),
        user_ids if grid is None or grid.has_row_labels else None,
        column_ids if grid is None or grid.has_column_labels else None,
    )


def within_range(weights: Floats) -> Floats:
    return weights * 1e-20 if weights.max(initial=0) > _HUGE else weights


@dataclass(frozen=True, eq=False)
class Roster:
    """The users of a demand, and whose row is whose in an array."""

    user_ids: Sequence[str]
    named_rows: Sequence[str] | None
    """The document's `users`."""
    origin: str
    """Where the users are known from, with its shape, for messages."""
    reader: TableReader
    rows_are_users: bool = False
    """Whether the users are themselves the rows of an array, which any other must match."""

    def ids_of_rows(self, count: int, place: str, shape: str) -> Sequence[str]:
        """Whom the `count` rows of an array stand for."""
        if self.named_rows is not None:
            if count != len(self.named_rows):
                named = count_of(len(self.named_rows), "user")
                raise InputError(place, _mismatch(shape, f"demand.users names {named}"))
            return self.named_rows
        if not self.rows_are_users and (indices_of(self.user_ids, default_ids(count)) >= 0).all():
            return default_ids(count)
        if count != len(self.user_ids):
            raise InputError(place, _mismatch(shape, self.origin))
        if self.rows_are_users:
            return self.user_ids
        self.reader.warn(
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
                f"has {count_of(len(row), 'weight')}, but the first row has {len(rows[0]):,}; "
                "all rows must be equally long",
            )
    return csr_array(within_range(np.array(rows, dtype=np.float64)))


def stated_demand(document: DemandDocument, reader: TableReader) -> tuple[Demand, Roster]:
    assert document.preferences is not None
    assert document.locations is not None
    preferences = read_matrix(reader, "preferences", document.preferences, PREFERENCES)
    locations = read_matrix(reader, "locations", document.locations, LOCATIONS)
    roster = _roster(preferences, locations, document.users, reader)
    file_ids = _file_ids(preferences, document.files)
    wishing, placed = _row_ids(preferences, roster), _row_ids(locations, roster)
    wish_totals = normalise_rows(preferences.matrix)
    has_place = normalise_rows(locations.matrix) > 0

    everyone, place_users = extend_ids(wishing, placed)
    place_row = np.full(len(everyone), -1, dtype=np.int32)
    place_row[place_users[has_place]] = np.flatnonzero(has_place)
    has_wishes = np.pad(wish_totals > 0, (0, len(everyone) - len(wishing)))
    _warn_left_out(reader, "preferences", int((~has_wishes).sum()))
    _warn_left_out(reader, "location", int((has_wishes & (place_row < 0)).sum()))
    kept = np.flatnonzero(has_wishes & (place_row >= 0)).astype(np.int32)
    if not kept.size:
        raise InputError(
            "demand",
            f"no user has both a preference and a location above 0: {preferences.place} has users "
            f"{quote_some(wishing)}, and {locations.place} has {quote_some(placed)}",
        )

    user_ids = take_ids(everyone, kept)
    places = locations.matrix[place_row[kept]]
    users = row_indices(places)
    demand = Demand(
        user_ids=user_ids,
        file_ids=file_ids,
        site_ids=locations.column_ids,
        activity=_activity(document, roster, user_ids, wish_totals[kept]),
        profiles=preferences.matrix if len(kept) == len(wishing) else preferences.matrix[kept],
        visits=Visits(users, places.indices.astype(np.int32, copy=False), users, places.data),
        location_columns=places.shape[1] if locations.column_ids is None else None,
    )
    return demand, roster


def _roster(
    preferences: Weights, locations: Weights, named_rows: Sequence[str] | None, reader: TableReader
) -> Roster:
    if preferences.user_ids is not None:
        users = count_of(len(preferences.user_ids), "user")
        return Roster(preferences.user_ids, named_rows, f"{preferences.place} has {users}", reader)
    rows = preferences.matrix.shape[0]
    origin = f"{preferences.place} is {preferences.shape}"
    user_ids: Sequence[str] = default_ids(rows)
    if named_rows is None and locations.user_ids is not None:
        user_ids = Roster(
            locations.user_ids,
            None,
            f"{locations.place} has {count_of(len(locations.user_ids), 'user')}",
            reader,
        ).ids_of_rows(rows, preferences.place, preferences.shape)
    return Roster(user_ids, named_rows, origin, reader, rows_are_users=True)


def _row_ids(weights: Weights, roster: Roster) -> Sequence[str]:
    if weights.user_ids is not None:
        return weights.user_ids
    return roster.ids_of_rows(weights.matrix.shape[0], weights.place, weights.shape)


def _file_ids(preferences: Weights, named: Sequence[str] | None) -> Sequence[str]:
    if preferences.column_ids is not None:
        return preferences.column_ids
    count = preferences.matrix.shape[1]
    if named is not None and len(named) != count:
        raise InputError(
            preferences.place,
            f"is {preferences.shape}, but demand.files names {count_of(len(named), 'file')}. "
            "Give a row for each user and a column for each file; is it transposed?",
        )
    return default_ids(count) if named is None else named


def _activity(
    document: DemandDocument, roster: Roster, user_ids: Sequence[str], wish_totals: Floats
) -> Floats:
    weights = wish_totals
    if document.activity is not None:
        listed, given = read_activity(document.activity, roster)
        rows = indices_of(user_ids, listed)
        weights = np.append(given, 0)[rows]
        if not weights.any():
            raise InputError(
                "demand.activity",
                f"is 0 or absent for all users ({quote_some(user_ids)}); "
                "give some a weight above 0",
            )
        if (absent := np.flatnonzero(rows < 0)).size:
            roster.reader.warn(
                "users_without_activity",
                f"demand.activity leaves out {count_of(len(absent), 'user')}, "
                "whose activity is taken as 0.",
            )
    return np.asarray(weights / weights.sum())


def _warn_left_out(reader: TableReader, lacking: str, count: int) -> None:
    if count:
        reader.warn(
            f"users_without_{lacking}",
            f"Left out {count_of(count, 'user')} with no {lacking}.",
        )


_LINK_HEADINGS = {"bandwidth_mhz": "bandwidth mhz value", "backhaul_mbps": "backhaul mbps value"}


def read_activity(source: list[float] | TableInput, roster: Roster) -> tuple[Sequence[str], Floats]:
    """The users that `activity` lists, and their weights."""
    if isinstance(source, list):
        return _in_rows("activity", np.array(source), roster), within_range(np.array(source))
    table = roster.reader.table("activity", source, ACTIVITY)
    weights = within_range(table.numbers("weight"))
    totals = np.bincount(table.codes("user"), weights, len(table.ids("user"))).astype(np.float64)
    return _users_of(table, roster), totals


def read_link_setting(
    key: str, source: list[float] | TableInput | None, roster: Roster, user_ids: Sequence[str]
) -> Floats | None:
    """`bandwidth_mhz` or `backhaul_mbps` for each of `user_ids`; NaN where there is none."""
    if source is None:
        return None
    if isinstance(source, list):
        values = np.array(source, dtype=np.float64)
        listed = _in_rows(key, values, roster)
    else:
        kind = TableKind(key, (USER, Column(key, "number", _LINK_HEADINGS[key], lowest=0)))
        table = roster.reader.table(key, source, kind)
        listed, values = _users_of(table, roster), _one_each(table, key)
    rows = indices_of(user_ids, listed)
    if (absent := np.flatnonzero(rows < 0)).size:
        roster.reader.warn(
            "users_without_link_setting",
            f"{roster.reader.place(key)} leaves out {count_of(len(absent), 'user')}, "
            "for whom the network's value holds.",
        )
    return np.append(values, np.nan)[rows]


def _in_rows(key: str, values: Floats, roster: Roster) -> Sequence[str]:
    return roster.ids_of_rows(len(values), roster.reader.place(key), f"{len(values):,} long")


def _users_of(table: Table, roster: Roster) -> Sequence[str]:
    ids = table.ids("user")
    if table.grid is None or table.grid.has_row_labels:
        return ids
    return roster.ids_of_rows(len(ids), table.name, f"{len(ids):,} long")


def _one_each(table: Table, column: str) -> Floats:
    users, given = table.codes("user"), table.numbers(column)
    if column == "bandwidth_mhz" and (zero := np.flatnonzero(given == 0)).size:
        raise InputError(table.place_of(int(zero[0]), column), "should be greater than 0")
    values = np.full(len(table.ids("user")), np.nan)
    values[users[::-1]] = given[::-1]
    if (other := np.flatnonzero(values[users] != given)).size:
        user = quote(table.ids("user")[users[other[0]]])
        raise InputError(
            table.place_of(int(other[0]), column),
            f"is a second, different value for user {user}; give one for each user",
        )
    return values
