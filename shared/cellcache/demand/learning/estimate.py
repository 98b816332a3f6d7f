"""The forecast: exponentially decayed request counts, with hierarchical shrinkage.

A request that is t days older than the log's last has the weight 2^(-t / half_life_days). Let N[i,
f] be the weighted requests for file f in cell i, and M[i, f] what cell i would see if each of its
visitors had the same preferences everywhere. Both are (sites, files), in requests. Then

    P(f | i) is proportional to s * N[i, f] + (1 - s) * M[i, f] + cell_shrinkage * popularity[f],

where s is the model's `PLACE_SHARE`, and the global popularity adds up to 1. The weights may also
have a factor for each user (`activity_factors`) and for each file (`age_factors`).

A user with n weighted requests keeps the share n / (n + user_shrinkage) of their part of this as a
profile of their own. The rest is pooled into one profile per cell, which all its visitors share.
Pooling leaves each cell's total unchanged, so it matters only for fairness.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from cellcache.arrays import Floats, Ints, Sparse
from cellcache.demand.demand import Demand, Visits
from cellcache.demand.indexing import normalise_rows, row_indices, sum_to_csr
from cellcache.demand.learning.ages import age_factors
from cellcache.demand.learning.history import RequestLog
from cellcache.schemas.demand import LearningModel

PLACE_SHARE: dict[LearningModel, float] = {"independent": 0, "blend": 0.5, "by_place": 1}
"""The share of a user's preferences in a cell that comes from their requests in that cell."""

# Decay stops here, so that every user and site of the log keeps a share above 0.
_MAX_HALVINGS = 40
# Additive smoothing, so that a single request does not decide whether a user counts as active.
_PSEUDO_COUNT = 0.5
# Shared profiles are truncated to their most likely files, to stay within this many entries in all.
_SHARED_ENTRIES = 6_000_000
_MIN_SHARED_FILES = 20
_BLOCK_ENTRIES = 4_000_000


@dataclass(frozen=True)
class Hyperparameters:
    """`LearningSettings` with every value chosen. A half-life of `never` is infinite."""

    half_life_days: float
    activity_half_life_days: float
    model: LearningModel
    cell_shrinkage: float
    user_shrinkage: float
    age_period_days: float | None = None
    """The period that `age_factors` forecast, or None to do without them."""


PLAIN_COUNTS = Hyperparameters(math.inf, math.inf, "by_place", cell_shrinkage=0, user_shrinkage=0)
"""What each user requested in each cell, with no decay and no shrinkage."""


def decayed_weights(log: RequestLog, half_life_days: float) -> Floats:
    """(rows,) Each request's weight, relative to 1 for a request at the log's end."""
    halvings = np.maximum(log.day - log.day[-1], -_MAX_HALVINGS * half_life_days) / half_life_days
    return np.asarray(np.exp2(halvings, out=halvings) * log.count)


def activity_factors(log: RequestLog, weights: Floats, half_life_days: float) -> Floats:
    """(users,) The factor that turns a user's share of `weights` into their recent share.

    People come and go faster than their preferences change, so a long half-life for what a user
    requests can be combined with a short one for how much.
    """
    users = len(log.user_ids)
    long_run = np.bincount(log.user, weights, users)
    recent = np.bincount(log.user, decayed_weights(log, half_life_days), users)
    expected = long_run * (recent.sum() / long_run.sum())
    return np.asarray((recent + _PSEUDO_COUNT) / (expected + _PSEUDO_COUNT))


def request_weights(log: RequestLog, settings: Hyperparameters) -> Floats:
    weights = decayed_weights(log, settings.half_life_days)
    if settings.activity_half_life_days != settings.half_life_days:
        weights *= activity_factors(log, weights, settings.activity_half_life_days)[log.user]
    if settings.age_period_days is not None:
        factors = age_factors(log, settings.half_life_days, settings.age_period_days)[log.file]
        # The total stays the same, so that the shrinkages keep their meaning.
        weights *= factors * (weights.sum() / (weights @ factors))
    return weights


def estimate(log: RequestLog, settings: Hyperparameters) -> Demand:
    """The demand's last profile is global popularity, which no visit uses until `binding`."""
    users, sites, files = len(log.user_ids), len(log.site_ids), len(log.file_ids)
    weights = request_weights(log, settings)
    visited = sum_to_csr(log.user, log.place, weights, (users, sites))
    user, site, volume = row_indices(visited), visited.indices, visited.data
    user_volume, site_volume = visited.sum(axis=1), visited.sum(axis=0)
    popularity = np.bincount(log.file, weights, files) / weights.sum()
    # The floor avoids 0 / 0 for a site that the log never names, when there is no shrinkage.
    history_share = site_volume / np.maximum(
        site_volume + settings.cell_shrinkage, np.finfo(float).tiny
    )

    mixture = _Mixture(user, site, volume, sites)
    place_share = PLACE_SHARE[settings.model]
    if place_share < 1:
        preferences = sum_to_csr(log.user, log.file, weights, (users, files))
        own_share = (user_volume / (user_volume + settings.user_shrinkage))[user]
        mixture.add(preferences, user, (1 - place_share) * history_share[site], own_share)
    if place_share > 0:
        visit = np.arange(len(user), dtype=np.int32)
        numbering = csr_array((visit, visited.indices, visited.indptr), visited.shape)
        preferences = sum_to_csr(
            numbering[log.user, log.place], log.file, weights, (len(user), files)
        )
        own_share = volume / (volume + settings.user_shrinkage)
        mixture.add(preferences, visit, place_share * history_share[site], own_share)
    del weights, preferences, own_share
    mixture.add_shared_profiles(popularity, (1 - history_share) * site_volume)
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
    """Divides the weighted requests (`volume`) of each pair of a user and a site among profiles."""

    def __init__(self, user: Ints, site: Ints, volume: Floats, site_count: int) -> None:
        self._user, self._site, self._volume, self._site_count = user, site, volume, site_count
        self._profiles: list[Sparse] = []
        self._parts: list[tuple[Ints, Floats]] = []
        self._pools: list[tuple[Sparse, Sparse]] = []

    def add(self, preferences: Sparse, row: Ints, share: Floats, own_share: Floats) -> None:
        """Give `share` of each pair to its `row` of `preferences`; pool all but `own_share`."""
        normalise_rows(preferences)
        volume = share * self._volume
        pooled = sum_to_csr(
            self._site, row, volume * (1 - own_share), (self._site_count, preferences.shape[0])
        )
        self._pools.append((pooled, preferences))
        self._append(preferences, row, volume * own_share)

    def add_shared_profiles(self, popularity: Floats, popular_volume: Floats) -> None:
        """Add one profile per cell: its pooled requests, plus `popular_volume` of `popularity`."""
        sites, files = self._site_count, len(popularity)
        limit = max(_MIN_SHARED_FILES, _SHARED_ENTRIES // sites)
        popular = _keep_largest(csr_array(popularity[np.newaxis]), limit)
        pools = [*self._pools, (csr_array(popular_volume[:, np.newaxis]), popular)]
        self._pools = []
        step = max(_BLOCK_ENTRIES // files, sites // 200, 1)
        blocks = (
            sum(pooled[start : start + step] @ preferences for pooled, preferences in pools)
            for start in range(0, sites, step)
        )
        shared = vstack([_keep_largest(block, limit) for block in blocks], format="csr")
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


def _keep_largest(rows: Sparse, limit: int) -> Sparse:
    """Only each row's `limit` largest entries. Modifies `rows`."""
    for row in np.flatnonzero(np.diff(rows.indptr) > limit):
        values = rows.data[rows.indptr[row] : rows.indptr[row + 1]]
        values[np.argpartition(values, -limit)[:-limit]] = 0
    rows.eliminate_zeros()
    return rows.sorted_indices()
