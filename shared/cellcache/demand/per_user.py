"""Values that are given once for each user: activity, bandwidth and backhaul."""

from collections.abc import Sequence

import numpy as np

from cellcache.arrays import Floats
from cellcache.demand.ids import counted, look_up, quoted
from cellcache.demand.reading import Source
from cellcache.demand.weights import Roster, within_range
from cellcache.errors import InputError
from cellcache.readers.kinds import ACTIVITY, USER, Column, TableKind
from cellcache.readers.table import Table

_LINK_HEADINGS = {"bandwidth_mhz": "bandwidth mhz value", "backhaul_mbps": "backhaul mbps value"}


def read_activity(source: list[float] | Source, roster: Roster) -> tuple[Sequence[str], Floats]:
    """The users that `activity` lists, and their weights."""
    if isinstance(source, list):
        return _in_rows("activity", np.array(source), roster), within_range(np.array(source))
    table = roster.reading.table("activity", source, ACTIVITY)
    weights = within_range(table.numbers("weight"))
    totals = np.bincount(table.codes("user"), weights, len(table.ids("user"))).astype(np.float64)
    return _users_of(table, roster), totals


def read_link_setting(
    key: str, source: list[float] | Source | None, roster: Roster, user_ids: Sequence[str]
) -> Floats | None:
    """`bandwidth_mhz` or `backhaul_mbps` for each of `user_ids`; NaN where there is none."""
    if source is None:
        return None
    if isinstance(source, list):
        values = np.array(source, dtype=np.float64)
        listed = _in_rows(key, values, roster)
    else:
        kind = TableKind(key, (USER, Column(key, "number", _LINK_HEADINGS[key], lowest=0)))
        table = roster.reading.table(key, source, kind)
        listed, values = _users_of(table, roster), _one_each(table, key)
    rows = look_up(user_ids, listed)
    if (absent := np.flatnonzero(rows < 0)).size:
        roster.reading.warn(
            "users_without_link_setting",
            f"{roster.reading.place(key)} leaves out {counted(len(absent), 'user')}, "
            "for whom the network's value holds.",
        )
    return np.append(values, np.nan)[rows]


def _in_rows(key: str, values: Floats, roster: Roster) -> Sequence[str]:
    return roster.ids_of_rows(len(values), roster.reading.place(key), f"{len(values):,} long")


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
        user = quoted(table.ids("user")[users[other[0]]])
        raise InputError(
            table.place_of(int(other[0]), column),
            f"is a second, different value for user {user}; give one for each user",
        )
    return values
