"""One round of the back-test: a stretch of the log, foreseen from all that came before it."""

import math

import numpy as np
from scipy.sparse import csr_array

from cellcache.arrays import Floats, Ints, Sparse
from cellcache.demand.learning.history import RequestLog
from cellcache.demand.learning.recency import Choice, faded, request_weights
from cellcache.demand.weights import row_numbers, summed

# A cell's files are ranked on a shortlist, this many times as long as the largest cache.
_SHORTLIST_PER_PLACE = 3
_TINY = 1e-300


class Fold:
    """Scores forecasts of `later` at some sites. A forecast is (sites, shortlist) in shape."""

    def __init__(
        self, earlier: RequestLog, later: RequestLog, sites: Ints, cache_sizes: list[int]
    ) -> None:
        self.earlier, self._cache_sizes = earlier, np.array(cache_sizes)
        users, files = len(earlier.user_ids), len(earlier.file_ids)
        scored = np.full(len(earlier.site_ids), -1, dtype=np.int32)
        scored[sites] = np.arange(len(sites))
        self._rows = np.flatnonzero(scored[earlier.place] >= 0)
        site, user = scored[earlier.place[self._rows]], earlier.user[self._rows]
        self._wishes = _Pairs(earlier.user, earlier.file, (users, files))
        self._visits = _Pairs(site, user, (len(sites), users))
        self._requests = _Pairs(site, earlier.file[self._rows], (len(sites), files))
        self._later = later.rows(scored[later.place] >= 0)
        self._later_site = scored[self._later.place]
        self._shortlist = self._shortlisted(min(files, _SHORTLIST_PER_PLACE * cache_sizes[-1]))
        asked = _Pairs(self._later_site, self._later.file, (len(sites), files))
        self._asked = self._listed(asked.totals(self._later.count.astype(np.float64)))
        # No forecast can know a file that nobody had asked for, even if a tie puts it first.
        self._asked *= np.bincount(earlier.file, minlength=files)[self._shortlist] > 0
        self.requests = float(self._later.count.sum(dtype=np.float64))

    def forecasts(self, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Weighted requests by place, and if wishes were independent of place; and popularity."""
        by_place, independent, popularity = self._forecasts(weights)
        return self._listed(by_place), self._listed(independent), popularity[self._shortlist]

    def hits(self, forecast: Floats) -> float:
        """The later requests that caches filled by `forecast` serve, averaged over their sizes."""
        ranking = np.argsort(-forecast, axis=1)[:, : self._cache_sizes[-1]]
        served = np.take_along_axis(self._asked, ranking, axis=1).sum(axis=0).cumsum()
        return float(served[self._cache_sizes - 1].mean())

    def user_likelihoods(self, choice: Choice, shrinkages: list[float]) -> Floats:
        """The log-likelihood of who asked for what later, under each `user_shrinkage`."""
        user, file, site = self._later.user, self._later.file, self._later_site
        if not len(user):
            return np.zeros(len(shrinkages))
        weights = request_weights(self.earlier, choice)
        wishes, requests = self._wishes.totals(weights), self._requests.totals(weights[self._rows])
        popularity = wishes.sum(axis=0) / weights.sum()
        prior = max(choice.cell_shrinkage, 1)
        local = (requests[site, file] + prior * popularity[file]) / (
            requests.sum(axis=1)[site] + prior
        )
        own, volume = wishes[user, file], wishes.sum(axis=1)[user]
        # A file that nobody had asked for says nothing of the choice.
        known = local > 0
        own, volume, local = own[known], volume[known], local[known]
        return np.array([np.log((own + k * local) / (volume + k)).sum() for k in shrinkages])

    def _forecasts(self, weights: Floats) -> tuple[Sparse, Sparse, Floats]:
        wishes, scored = self._wishes.totals(weights), weights[self._rows]
        visits = self._visits.totals(scored)
        visits.data /= np.maximum(wishes.sum(axis=1), _TINY)[visits.indices]
        return self._requests.totals(scored), visits @ wishes, wishes.sum(axis=0) / weights.sum()

    def _shortlisted(self, length: int) -> Ints:
        """Each site's files that some forecast, with a long memory or a short, ranks high."""
        span_days = max(self.earlier.day[-1] - self.earlier.day[0], _TINY)
        best, popular = csr_array(self._requests.shape), np.zeros(self._requests.shape[1])
        for half_life_days in (math.inf, span_days / 32):
            *local, popularity = self._forecasts(faded(self.earlier, half_life_days))
            popular = np.maximum(popular, popularity)
            for forecast in local:
                forecast.data /= forecast.sum(axis=1)[row_numbers(forecast)]
                best = best.maximum(forecast)
        lists = [
            np.argpartition(-np.maximum(best[[site]].toarray()[0], popular), length - 1)[:length]
            .astype(np.int32)
            for site in range(best.shape[0])
        ]  # fmt: skip
        return np.array(lists)

    def _listed(self, matrix: Sparse) -> Floats:
        values, row = np.empty(self._shortlist.shape), np.zeros(matrix.shape[1])
        for site, files in enumerate(self._shortlist):
            entries = slice(matrix.indptr[site], matrix.indptr[site + 1])
            row[matrix.indices[entries]] = matrix.data[entries]
            values[site] = row[files]
            row[matrix.indices[entries]] = 0
        return values


class _Pairs:
    """Adds up a log's rows by a pair of their columns, again and again with other weights."""

    def __init__(self, first: Ints, second: Ints, shape: tuple[int, int]) -> None:
        self.shape = shape
        self._layout = summed(first, second, np.ones(len(first)), shape)
        self._layout.data = np.arange(self._layout.nnz)
        self._pair = self._layout[first, second] if len(first) else first

    def totals(self, weights: Floats) -> Sparse:
        layout = self._layout
        sums = np.bincount(self._pair, weights, layout.nnz).astype(np.float64, copy=False)
        return csr_array((sums, layout.indices, layout.indptr), self.shape)
