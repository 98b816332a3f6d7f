"""Demand ordered by spot, the order in which every kernel walks it."""

from typing import NamedTuple, Self

import numpy as np

from cellcache.arrays import Floats, Indices, Offsets, Sparse
from cellcache.compiled import kernel, prefetch
from cellcache.demand.demand import Demand
from cellcache.optimize.rows import Rows, as_indices, frozen, offsets_of


class Requests(NamedTuple):
    """Visit j: `user[j]` sends `share[j]` of their requests, by the wishes of `profile[j]`.

    Spot i's visits run from `start[i]` up to `start[i + 1]`. Those with one profile are adjacent,
    so that a profile which many users share is walked once a spot.
    """

    start: Offsets
    user: Indices
    profile: Indices
    share: Floats
    profiles: Rows

    @classmethod
    def of(cls, demand: Demand, link_shares: Sparse | None, spot_count: int) -> Self:
        visits = demand.visits
        user, spot, profile, share = visits.user, visits.site, visits.profile, visits.share
        if link_shares is not None:
            links = link_shares[user].tocoo()
            user, profile = user[links.row], profile[links.row]
            spot = spot[links.row] * link_shares.shape[1] + links.col
            share = share[links.row] * links.data
        start = offsets_of(np.bincount(spot, minlength=spot_count))
        by_profile = as_indices(np.argsort(profile, kind="stable"))
        order = _by_spot(by_profile, as_indices(spot), start.copy())
        return cls(
            start=start,
            user=as_indices(user[order]),
            profile=as_indices(profile[order]),
            share=frozen(share[order], np.float64),
            profiles=Rows.of(demand.profiles),
        )


@kernel
def _by_spot(visits: Indices, spot: Indices, next_free: Offsets) -> Offsets:
    """A stable counting sort."""
    order = np.empty(len(visits), dtype=np.int64)
    for visit in visits:
        order[next_free[spot[visit]]] = visit
        next_free[spot[visit]] += 1
    return order


@kernel
def look_ahead(requests: Requests, visit: int) -> None:
    """Start loading the wishes of a later visit. A city's lie scattered over hundreds of MB."""
    if visit + 16 < len(requests.profile):
        start, files, chances = requests.profiles
        prefetch(start, requests.profile[visit + 16])
        first = start[requests.profile[visit + 6]]
        for wish in range(0, 40, 8):
            prefetch(chances, first + wish)
        for wish in range(0, 40, 16):
            prefetch(files, first + wish)


@kernel
def add_demand(requests: Requests, spot: int, user_weights: Floats, demand: Floats) -> None:
    """Add a spot's weighted requests to `demand`, which runs over all files."""
    start, files, chances = requests.profiles
    visit, stop = requests.start[spot], requests.start[spot + 1]
    while visit < stop:
        look_ahead(requests, visit)
        prefetch(user_weights, requests.user[min(visit + 16, stop - 1)])
        profile, weight = requests.profile[visit], 0.0
        while visit < stop and requests.profile[visit] == profile:
            weight += user_weights[requests.user[visit]] * requests.share[visit]
            visit += 1
        if weight == 0:
            continue
        for entry in range(np.uint64(start[profile]), np.uint64(start[profile + 1])):
            demand[files[entry]] += weight * chances[entry]
