"""Demand that a document states outright, as preferences, locations and activity."""

from collections.abc import Sequence

import numpy as np

from cellcache.arrays import Floats
from cellcache.demand.demand import Demand, Visits
from cellcache.demand.ids import counted, extended, look_up, numbered, picked, some
from cellcache.demand.per_user import read_activity
from cellcache.demand.reading import Reading
from cellcache.demand.weights import Roster, Weights, normalise_rows, read_matrix, row_numbers
from cellcache.errors import InputError
from cellcache.readers.kinds import LOCATIONS, PREFERENCES
from cellcache.schemas.demand import DemandDocument


def stated_demand(document: DemandDocument, reading: Reading) -> tuple[Demand, Roster]:
    assert document.preferences is not None
    assert document.locations is not None
    preferences = read_matrix(reading, "preferences", document.preferences, PREFERENCES)
    locations = read_matrix(reading, "locations", document.locations, LOCATIONS)
    roster = _roster(preferences, locations, document.users, reading)
    file_ids = _file_ids(preferences, document.files)
    wishing, placed = _row_ids(preferences, roster), _row_ids(locations, roster)
    wish_totals = normalise_rows(preferences.matrix)
    has_place = normalise_rows(locations.matrix) > 0

    everyone, place_users = extended(wishing, placed)
    place_row = np.full(len(everyone), -1, dtype=np.int32)
    place_row[place_users[has_place]] = np.flatnonzero(has_place)
    has_wishes = np.pad(wish_totals > 0, (0, len(everyone) - len(wishing)))
    _warn_left_out(reading, "preferences", int((~has_wishes).sum()))
    _warn_left_out(reading, "location", int((has_wishes & (place_row < 0)).sum()))
    kept = np.flatnonzero(has_wishes & (place_row >= 0)).astype(np.int32)
    if not kept.size:
        raise InputError(
            "demand",
            f"no user has both a preference and a location above 0: {preferences.place} has users "
            f"{some(wishing)}, and {locations.place} has {some(placed)}",
        )

    user_ids = picked(everyone, kept)
    places = locations.matrix[place_row[kept]]
    users = row_numbers(places)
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
    preferences: Weights, locations: Weights, named_rows: Sequence[str] | None, reading: Reading
) -> Roster:
    if preferences.user_ids is not None:
        users = counted(len(preferences.user_ids), "user")
        return Roster(preferences.user_ids, named_rows, f"{preferences.place} has {users}", reading)
    rows = preferences.matrix.shape[0]
    origin = f"{preferences.place} is {preferences.shape}"
    user_ids: Sequence[str] = numbered(rows)
    if named_rows is None and locations.user_ids is not None:
        user_ids = Roster(
            locations.user_ids,
            None,
            f"{locations.place} has {counted(len(locations.user_ids), 'user')}",
            reading,
        ).ids_of_rows(rows, preferences.place, preferences.shape)
    return Roster(user_ids, named_rows, origin, reading, rows_are_users=True)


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
            f"is {preferences.shape}, but demand.files names {counted(len(named), 'file')}. "
            "Give a row for each user and a column for each file; is it transposed?",
        )
    return numbered(count) if named is None else named


def _activity(
    document: DemandDocument, roster: Roster, user_ids: Sequence[str], wish_totals: Floats
) -> Floats:
    weights = wish_totals
    if document.activity is not None:
        listed, given = read_activity(document.activity, roster)
        rows = look_up(user_ids, listed)
        weights = np.append(given, 0)[rows]
        if not weights.any():
            raise InputError(
                "demand.activity",
                f"is 0 or absent for all users ({some(user_ids)}); give some a weight above 0",
            )
        if (absent := np.flatnonzero(rows < 0)).size:
            roster.reading.warn(
                "users_without_activity",
                f"demand.activity leaves out {counted(len(absent), 'user')}, "
                "whose activity is taken as 0.",
            )
    return np.asarray(weights / weights.sum())


def _warn_left_out(reading: Reading, lacking: str, count: int) -> None:
    if count:
        reading.warn(
            f"users_without_{lacking}",
            f"Left out {counted(count, 'user')} with no {lacking}.",
        )
