"""Demand from a log, given the settings.

With N[i, f] the weighted requests for file f in cell i, and M[i, f] what the cell would see if its
visitors wanted the same everywhere, the cell's wishes are in proportion to

    place_share * N[i, f] + (1 - place_share) * M[i, f] + cell_shrinkage * popularity[f]

A user with n weighted requests keeps n / (n + user_shrinkage) of their part of that as their own.
The rest is pooled, cell by cell, into a profile that all visitors share. Pooling leaves each cell's
total as it was, so it matters for fairness only.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from cellcache.arrays import Floats, Ints, Sparse
from cellcache.demand.demand import Demand, Visits
from cellcache.demand.indexing import normalise_rows, row_indices, sum_to_csr
from cellcache.demand.learning.history import RequestLog
from cellcache.schemas.demand import LearningModel

PLACE_SHARE: dict[LearningModel, float] = {"independent": 0, "blend": 0.5, "by_place": 1}
"""How much of a user's wishes in a cell is taken from their requests in that very cell."""

# Nothing fades entirely, so every user and site of the log keeps a share above 0.
_MOST_HALVINGS = 40
# Keeps one request, or none, from deciding whether a user counts as active.
_DOUBT_REQUESTS = 0.5


@dataclass(frozen=True)
class Hyperparameters:
    """`LearningSettings` with nothing left open. A half-life of `never` is infinite."""

    half_life_days: float
    activity_half_life_days: float
    model: LearningModel
    cell_shrinkage: float
    user_shrinkage: float


def faded(log: RequestLog, half_life_days: float) -> Floats:
    """(rows,) What each counts for, where one at the log's end counts 1."""
    halvings = np.maximum(log.day - log.day[-1], -_MOST_HALVINGS * half_life_days) / half_life_days
    return np.asarray(np.exp2(halvings, out=halvings) * log.count)


def liveliness(log: RequestLog, weights: Floats, half_life_days: float) -> Floats:
    """(users,) The factor that brings a user's share of `weights` to their share of late.

    People come and go faster than their tastes change, so a long memory of what a user wants can
    go with a short one of how much they ask.
    """
    users = len(log.user_ids)
    long_run = np.bincount(log.user, weights, users)
    lately = np.bincount(log.user, faded(log, half_life_days), users)
    expected = long_run * (lately.sum() / long_run.sum())
    return np.asarray((lately + _DOUBT_REQUESTS) / (expected + _DOUBT_REQUESTS))


def request_weights(log: RequestLog, choice: Hyperparameters) -> Floats:
    weights = faded(log, choice.half_life_days)
    if choice.activity_half_life_days != choice.half_life_days:
        weights *= liveliness(log, weights, choice.activity_half_life_days)[log.user]
    return weights


# Shared profiles are cut to their likeliest files, to stay within this many entries in all.
_SHARED_ENTRIES = 6_000_000
_FEWEST_SHARED_FILES = 20
_BLOCK_CELLS = 4_000_000


def estimate(log: RequestLog, choice: Hyperparameters) -> Demand:
    """The last profile is global popularity. No visit uses it."""
    users, sites, files = len(log.user_ids), len(log.site_ids), len(log.file_ids)
    weights = request_weights(log, choice)
    visited = sum_to_csr(log.user, log.place, weights, (users, sites))
    user, site, volume = row_indices(visited), visited.indices, visited.data
    user_volume, site_volume = visited.sum(axis=1), visited.sum(axis=0)
    popularity = np.bincount(log.file, weights, files) / weights.sum()
    # A mast that the log never names has no volume, and with no shrinkage no wishes either.
    trust = site_volume / np.maximum(site_volume + choice.cell_shrinkage, np.finfo(float).tiny)

    mixture = _Mixture(user, site, volume, sites)
    place_share = PLACE_SHARE[choice.model]
    if place_share < 1:
        wishes = sum_to_csr(log.user, log.file, weights, (users, files))
        own = (user_volume / (user_volume + choice.user_shrinkage))[user]
        mixture.add(wishes, user, (1 - place_share) * trust[site], own)
    if place_share > 0:
        visit = np.arange(len(user), dtype=np.int32)
        numbering = csr_array((visit, visited.indices, visited.indptr), visited.shape)
        wishes = sum_to_csr(numbering[log.user, log.place], log.file, weights, (len(user), files))
        own = volume / (volume + choice.user_shrinkage)
        mixture.add(wishes, visit, place_share * trust[site], own)
    del weights, wishes, own
    mixture.share_the_rest(popularity, (1 - trust) * site_volume)
    profiles, visits = mixture.result(user_volume)
    return Demand(
        user_ids=log.user_ids,
        file_ids=log.file_ids,
        site_ids=log.site_ids,
        activity=user_volume / user_volume.sum(),
        profiles=profiles,
        visits=visits,
    )


class _Mixture:
    """Splits the weighted requests of each pair of a user and a site among profiles."""

    def __init__(self, user: Ints, site: Ints, volume: Floats, site_count: int) -> None:
        self._user, self._site, self._volume, self._site_count = user, site, volume, site_count
        self._profiles: list[Sparse] = []
        self._parts: list[tuple[Ints, Floats]] = []
        self._pools: list[tuple[Sparse, Sparse]] = []

    def add(self, wishes: Sparse, row: Ints, share: Floats, own: Floats) -> None:
        """`share` of each pair follows its `row` of `wishes`: `own` of that as the user's own."""
        normalise_rows(wishes)
        volume = share * self._volume
        pooled = sum_to_csr(
            self._site, row, volume * (1 - own), (self._site_count, wishes.shape[0])
        )
        self._pools.append((pooled, wishes))
        self._append(wishes, row, volume * own)

    def share_the_rest(self, popularity: Floats, popular_volume: Floats) -> None:
        sites, files = self._site_count, len(popularity)
        most = max(_FEWEST_SHARED_FILES, _SHARED_ENTRIES // sites)
        popular = _likeliest(csr_array(popularity[np.newaxis]), most)
        pools = [*self._pools, (csr_array(popular_volume[:, np.newaxis]), popular)]
        self._pools = []
        step = max(_BLOCK_CELLS // files, sites // 200, 1)
        blocks = (
            sum(pooled[start : start + step] @ wishes for pooled, wishes in pools)
            for start in range(0, sites, step)
        )
        shared = vstack([_likeliest(block, most) for block in blocks], format="csr")
        whole = sum(pooled.sum(axis=1) for pooled, _ in pools)
        shared.data /= np.repeat(whole, np.diff(shared.indptr))
        del pools
        rest = self._volume - sum(volume for _, volume in self._parts)
        rest[rest < 1e-12 * self._volume] = 0
        self._append(shared, self._site, rest)
        self._profiles.append(popular)

    def result(self, user_volume: Floats) -> tuple[Sparse, Visits]:
        profiles = vstack(self._profiles, format="csr")
        self._profiles = []
        count = sum(np.count_nonzero(volume) for _, volume in self._parts)
        user, site, profile = (np.empty(count, dtype=np.int32) for _ in range(3))
        share, stop = np.empty(count), 0
        while self._parts:
            row, volume = self._parts.pop(0)
            used = volume > 0
            start, stop = stop, stop + int(used.sum())
            user[start:stop], site[start:stop] = self._user[used], self._site[used]
            profile[start:stop] = row[used]
            np.divide(volume[used], user_volume[user[start:stop]], out=share[start:stop])
        return profiles, Visits(user, site, profile, share)

    def _append(self, profiles: Sparse, row: Ints, volume: Floats) -> None:
        self._parts.append((row + sum(block.shape[0] for block in self._profiles), volume))
        self._profiles.append(profiles)


def _likeliest(rows: Sparse, most: int) -> Sparse:
    """Each row's `most` largest entries. Changes `rows`."""
    for row in np.flatnonzero(np.diff(rows.indptr) > most):
        values = rows.data[rows.indptr[row] : rows.indptr[row + 1]]
        values[np.argpartition(values, -most)[:-most]] = 0
    rows.eliminate_zeros()
    return rows.sorted_indices()
