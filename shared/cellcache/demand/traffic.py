"""Weigh requests by their bytes, which turns the hit ratio into the byte hit ratio."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from cellcache.arrays import Floats
from cellcache.demand.demand import Demand
from cellcache.demand.learning.history import RequestLog

# Even empty answers weigh a little, so that every user keeps a byte hit ratio.
_MIN_RECEIVED_SHARE = 1e-9


@dataclass(frozen=True, eq=False)
class Traffic:
    """What a request and a fill of each file move, in any one unit."""

    per_request: Floats
    """(files,) The mean that a request receives."""
    per_fill: Floats
    """(files,) The whole size."""

    @classmethod
    def of_files(cls, count: int) -> Self:
        """Every request and every fill counts as 1."""
        return cls(np.ones(count), np.ones(count))

    @classmethod
    def of_bytes(cls, demand: Demand, log: RequestLog | None, *, are_sizes_bytes: bool) -> Self:
        """By the demand's sizes, or else the log's. A file with neither has the mean size."""
        logged = demand.logged
        logged_sizes = _by_file(demand, logged.file_ids, logged.sizes)
        sizes = logged_sizes if demand.file_sizes is None else demand.file_sizes
        if not (is_sized := sizes > 0).any():
            return cls.of_files(len(sizes))
        sizes = np.where(is_sized, sizes, sizes[is_sized].mean())
        if log is None or log.bytes is None:
            return cls(sizes, sizes)
        is_known = ~np.isnan(log.bytes)
        file, count, files = log.file[is_known], log.count[is_known], len(log.file_ids)
        with np.errstate(invalid="ignore", divide="ignore"):
            mean = np.bincount(file, log.bytes[is_known] * count, files) / np.bincount(
                file, count, files
            )
            whole = sizes if are_sizes_bytes else logged_sizes
            share = _by_file(demand, log.file_ids, mean) / whole
        return cls(sizes * np.where(np.isfinite(share), share, 1).clip(_MIN_RECEIVED_SHARE), sizes)


def _by_file(demand: Demand, file_ids: Sequence[str], values: Floats) -> Floats:
    """(the demand's files,) The `values` of `file_ids`, and NaN for the others."""
    spread = np.full(len(demand.file_ids) + 1, np.nan)
    spread[demand.find_files(file_ids)] = values
    return spread[:-1]


def weighted_by(demand: Demand, per_request: Floats) -> tuple[Demand, float]:
    """The demand in shares of traffic instead of requests, and the mean traffic of a request.

    The requests that a profile leaves out, which always miss, count as much as the mean of all
    the others.
    """
    if (per_request == per_request[0]).all():
        return demand, float(per_request[0])
    profiles, visits = demand.profiles, demand.visits
    listed_share, listed_traffic = profiles.sum(axis=1), profiles @ per_request
    use = np.bincount(
        visits.profile, demand.activity[visits.user] * visits.share, len(listed_share)
    )
    mean = use @ listed_traffic / (use @ listed_share or 1) or per_request.mean()
    left_out = 1 - listed_share
    by_profile = listed_traffic + np.where(left_out > 1e-12, left_out * mean, 0)
    shares = profiles.data * per_request[profiles.indices]
    shares /= np.repeat(by_profile, np.diff(profiles.indptr))
    by_visit = visits.share * by_profile[visits.profile]
    by_user = np.bincount(visits.user, by_visit, len(demand.activity))
    total = float(demand.activity @ by_user)
    weighted = replace(
        demand,
        activity=demand.activity * by_user / total,
        profiles=csr_array((shares, profiles.indices, profiles.indptr), profiles.shape),
        visits=replace(visits, share=by_visit / by_user[visits.user]),
    )
    return weighted, total
