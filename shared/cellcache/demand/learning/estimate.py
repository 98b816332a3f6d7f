"""Demand from a log, given the settings.

With N[i, f] the weighted requests for file f in cell i, and M[i, f] what the cell would see if its
visitors wanted the same everywhere, the cell's wishes are in proportion to

    place_share * N[i, f] + (1 - place_share) * M[i, f] + cell_shrinkage * popularity[f]

A user with n weighted requests keeps n / (n + user_shrinkage) of their part of that as their own.
The rest is pooled, cell by cell, into a profile that all visitors share. Pooling leaves each cell's
total as it was, so it matters for fairness only.
"""

import numpy as np
from scipy.sparse import csr_array, vstack

from cellcache.arrays import Floats, Ints, Sparse
from cellcache.demand.demand import Demand, Visits
from cellcache.demand.learning.history import RequestLog
from cellcache.demand.learning.recency import PLACE_SHARE, Choice, request_weights
from cellcache.demand.weights import normalise_rows, row_numbers, summed

# Shared profiles are cut to their likeliest files, to stay within this many entries in all.
_SHARED_ENTRIES = 6_000_000
_FEWEST_SHARED_FILES = 20
_BLOCK_CELLS = 4_000_000


def estimate(log: RequestLog, choice: Choice) -> Demand:
    """The last profile is global popularity. No visit uses it."""
    users, sites, files = len(log.user_ids), len(log.site_ids), len(log.file_ids)
    weights = request_weights(log, choice)
    visited = summed(log.user, log.place, weights, (users, sites))
    user, site, volume = row_numbers(visited), visited.indices, visited.data
    user_volume, site_volume = visited.sum(axis=1), visited.sum(axis=0)
    popularity = np.bincount(log.file, weights, files) / weights.sum()
    # A mast that the log never names has no volume, and with no shrinkage no wishes either.
    trust = site_volume / np.maximum(site_volume + choice.cell_shrinkage, np.finfo(float).tiny)

    mixture = _Mixture(user, site, volume, sites)
    place_share = PLACE_SHARE[choice.model]
    if place_share < 1:
        wishes = summed(log.user, log.file, weights, (users, files))
        own = (user_volume / (user_volume + choice.user_shrinkage))[user]
        mixture.add(wishes, user, (1 - place_share) * trust[site], own)
    if place_share > 0:
        visit = np.arange(len(user), dtype=np.int32)
        numbering = csr_array((visit, visited.indices, visited.indptr), visited.shape)
        wishes = summed(numbering[log.user, log.place], log.file, weights, (len(user), files))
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
        pooled = summed(self._site, row, volume * (1 - own), (self._site_count, wishes.shape[0]))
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
