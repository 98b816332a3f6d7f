"""The demand sorted by demand point, which is the order in which every kernel reads it."""

from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csc_array

from cellcache.arrays import Floats, Indices, Offsets, Sparse
from cellcache.compiled import kernel, prefetch
from cellcache.demand.demand import Demand
from cellcache.optimize.rows import Rows, as_indices, read_only


class Requests(NamedTuple):
    """Visit j: `user[j]` sends `share[j]` of their requests with the preferences `profile[j]`.

    The visits to point i run from `start[i]` up to `start[i + 1]`. Those with the same profile are
    adjacent, so a profile that many users share is read only once per point.
    """

    start: Offsets
    user: Indices
    profile: Indices
    share: Floats
    profiles: Rows
    """(profiles, files) Request probabilities."""

    @classmethod
    def of(cls, demand: Demand, link_shares: Sparse | None, point_count: int) -> Self:
        visits = demand.visits
        user, point, profile, share = visits.user, visits.site, visits.profile, visits.share
        if link_shares is not None:
            links = link_shares[user].tocoo()
            user, profile = user[links.row], profile[links.row]
            point = point[links.row] * link_shares.shape[1] + links.col
            share = share[links.row] * links.data
        order, count = np.argsort(profile, kind="stable"), len(profile)
        # Converting CSC to CSR is a stable counting sort by row, in linear time.
        by_point = csc_array((order, point[order], np.arange(count + 1)), (point_count, count))
        by_point = by_point.tocsr()
        return cls(
            start=read_only(by_point.indptr, np.int64),
            user=as_indices(user[by_point.data]),
            profile=as_indices(profile[by_point.data]),
            share=read_only(share[by_point.data], np.float64),
            profiles=Rows.of(demand.profiles),
        )


@kernel
def prefetch_profiles(requests: Requests, visit: int) -> None:
    """Start loading a later visit's profile. A city's profiles span hundreds of MB."""
    if visit + 16 < len(requests.profile):
        start, files, preferences = requests.profiles
        prefetch(start, requests.profile[visit + 16])
        first = start[requests.profile[visit + 6]]
        for entry in range(0, 40, 8):
            prefetch(preferences, first + entry)
        for entry in range(0, 40, 16):
            prefetch(files, first + entry)


@kernel
def add_demand(requests: Requests, point: int, user_weights: Floats, demand: Floats) -> None:
    """Add the weighted requests from one demand point to `demand`, of shape (files,)."""
    start, files, preferences = requests.profiles
    visit, stop = requests.start[point], requests.start[point + 1]
    while visit < stop:
        prefetch_profiles(requests, visit)
        prefetch(user_weights, requests.user[min(visit + 16, stop - 1)])
        profile, weight = requests.profile[visit], 0.0
        while visit < stop and requests.profile[visit] == profile:
            weight += user_weights[requests.user[visit]] * requests.share[visit]
            visit += 1
        if weight == 0:
            continue
        for entry in range(np.uint64(start[profile]), np.uint64(start[profile + 1])):
            demand[files[entry]] += weight * preferences[entry]
