"""Score a forecast by the plans that it would have made in the log's last periods.

In each period, each of a sample of sites fills its own cache by the forecast, starting from the
last period's contents. Its gain is the traffic that it then serves, less the price of its fill. A
file that stays popular thus repays its fill over several periods, and a wrong guess never does.
The caches start empty. Neighbours, pins, fill budgets and bans at single sites are left out.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from cellcache.arrays import Floats, Ints
from cellcache.demand.indexing import indices_of
from cellcache.demand.learning.back_test import (
    MAX_FOLDS,
    SHORTLIST_FACTOR,
    Fold,
    fold_edges,
    mixed,
    sample_of,
)
from cellcache.demand.learning.estimate import (
    PLACE_SHARE,
    PLAIN_COUNTS,
    Hyperparameters,
    request_weights,
)
from cellcache.demand.learning.history import RequestLog, from_days
from cellcache.demand.traffic import Traffic
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.knapsack import fill_greedy
from cellcache.planning.fill_price import expected_requests
from cellcache.schemas.demand import BackTest

# Large caches are tried at fewer sites, so that all shortlists together are about this long.
_SHORTLIST_ENTRIES = 300_000
_MIN_SITES, _MAX_SITES = 4, 32
# Without a price, no period depends on the one before, and fewer are enough.
_UNPRICED_FOLDS = 5
_KEPT_FORECASTS = 3
_PAPERS_MODEL = replace(PLAIN_COUNTS, model="independent")
_GLOBAL_POPULARITY = replace(PLAIN_COUNTS, cell_shrinkage=1e30)


@dataclass(frozen=True, eq=False)
class Stakes:
    """What a trial needs of a problem's caches and objective."""

    capacity: Floats
    """(sites,)"""
    sizes: Floats
    """(files,) Infinite for a file that can't be cached."""
    traffic: Traffic
    fill_price: float

    @classmethod
    def of(cls, constraints: Constraints, traffic: Traffic, fill_price: float) -> Self:
        """With one more file at the end, which stands for those that the problem lacks."""
        sizes = np.where(constraints.banned_everywhere, np.inf, constraints.file_sizes)
        per_request = np.append(traffic.per_request, traffic.per_request.mean())
        traffic = Traffic(per_request, np.append(traffic.per_fill, 0))
        return cls(constraints.capacity, np.append(sizes, np.inf), traffic, fill_price)

    def of_files(self, files: Ints) -> Self:
        traffic = Traffic(self.traffic.per_request[files], self.traffic.per_fill[files])
        return replace(self, sizes=self.sizes[files], traffic=traffic)

    @property
    def worth(self) -> Floats:
        """(files,) What a hit serves, for each unit of room that the file takes."""
        return self.traffic.per_request / self.sizes


class _Terms(NamedTuple):
    forecasts: tuple[Floats, Floats, Floats]
    """As `Fold.forecasts` gives them."""
    volumes: Floats
    """(sites,) The weighted requests so far."""
    requests: Floats
    """(sites,) Those expected in the next period."""


class TrialPlans:
    """`stakes` must have the log's sites and files."""

    def __init__(self, log: RequestLog, stakes: Stakes, horizon_days: float | None) -> None:
        self._cached = _files_per_cache(log, stakes)
        site_count = _SHORTLIST_ENTRIES // min(SHORTLIST_FACTOR * self._cached, len(log.file_ids))
        sample, sites = sample_of(log, min(max(site_count, _MIN_SITES), _MAX_SITES))
        if sample is not log:
            stakes = stakes.of_files(indices_of(sample.file_ids, log.file_ids))
        self._stakes, self._capacity = stakes, stakes.capacity[sites]
        # A sample of a site's users repays only its share of a fill.
        sampled = [of.count[np.isin(of.place, sites)].sum(dtype=np.float64) for of in (sample, log)]
        self._fill_price = stakes.fill_price * sampled[0] / sampled[1]

        most_folds = MAX_FOLDS if stakes.fill_price else _UNPRICED_FOLDS
        edges = fold_edges(sample, horizon_days, most_folds)
        parts = ((sample.rows(slice(a)), sample.rows(slice(a, b))) for a, b in pairwise(edges))
        self._folds = [Fold(*part, sites, self._cached, stakes.worth) for part in parts]
        self._terms: dict[Hyperparameters, list[_Terms]] = {}

        held_out = sample.rows(slice(edges[0], None))
        self._first_day = float(sample.day[min(edges[0], len(sample) - 1)])
        span_days = float(sample.day[-1] - sample.day[edges[0] - 1])
        self.period_days = horizon_days or span_days / max(len(self._folds), 1)
        self.requests = sum(fold.requests for fold in self._folds)
        received = stakes.traffic.per_request[held_out.file] * held_out.count
        self.traffic = float(received[np.isin(held_out.place, sites)].sum())
        """What the held-out requests receive."""

    def gains(self, choice: Hyperparameters, periods_per_fill: float) -> Floats:
        """(folds, sites) If a file must be forecast to repay its fill within that many periods."""
        return self._gains(choice, self._fill_price, periods_per_fill)

    def report(self, choice: Hyperparameters) -> BackTest:
        chosen, plain, popular = (
            self._gains(forecast, 0, math.inf).sum() / self.traffic
            for forecast in (choice, _PAPERS_MODEL, _GLOBAL_POPULARITY)
        )
        return BackTest(
            held_out_from=from_days(self._first_day),
            requests=round(self.requests),
            cache_sizes=[self._cached],
            chosen=chosen,
            plain_counts=plain,
            global_popularity=popular,
        )

    def _gains(self, choice: Hyperparameters, price: float, periods_per_fill: float) -> Floats:
        stakes, sites = self._stakes, np.arange(len(self._capacity))[:, np.newaxis]
        is_held = np.zeros((len(sites), len(stakes.sizes)), dtype=np.bool_)
        gains = []
        for fold, terms in zip(self._folds, self._terms_of(choice), strict=True):
            files, shrinkage = fold.shortlist, choice.cell_shrinkage
            scale = terms.requests / np.maximum(terms.volumes + shrinkage, np.finfo(float).tiny)
            forecast = mixed(terms.forecasts, PLACE_SHARE[choice.model], shrinkage)
            received, sizes = stakes.traffic.per_request[files], stakes.sizes[files]
            cost = price * stakes.traffic.per_fill[files] * ~is_held[sites, files]
            density = (scale[:, np.newaxis] * forecast * received - cost / periods_per_fill) / sizes
            taken = np.zeros(files.shape)
            for site, room in enumerate(self._capacity):
                taken[site] = fill_greedy(density[site], sizes[site], 0, room, np.inf)
            gains.append((taken * (fold.held_out * received - cost)).sum(axis=1))
            is_held[:] = False
            is_held[sites, files] = taken
        return np.array(gains)

    def _terms_of(self, choice: Hyperparameters) -> list[_Terms]:
        """The last few are kept, since most trials change only how the terms are mixed."""
        key = replace(choice, model="blend", cell_shrinkage=0, user_shrinkage=0)
        terms = self._terms.pop(key, None) or [self._forecast(fold, key) for fold in self._folds]
        self._terms = dict([*self._terms.items(), (key, terms)][-_KEPT_FORECASTS:])
        return terms

    def _forecast(self, fold: Fold, choice: Hyperparameters) -> _Terms:
        weights = request_weights(fold.earlier, choice)
        volumes = fold.volumes(weights)
        requests = expected_requests(fold.earlier, self.period_days) * volumes / weights.sum()
        return _Terms(fold.forecasts(weights), volumes, requests)


def _files_per_cache(log: RequestLog, stakes: Stakes) -> int:
    """About how many of the most requested files the largest cache holds."""
    requests = np.bincount(log.file, minlength=len(stakes.sizes))
    sizes, room = stakes.sizes[np.argsort(-requests * stakes.worth)], stakes.capacity.max()
    return max(1, int(np.searchsorted(np.cumsum(sizes[sizes <= room]), room, side="right")))
