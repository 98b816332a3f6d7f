"""Choose the forecast's hyperparameters by rolling-origin cross-validation (a back-test).

The log's last part is cut into consecutive folds, and each is forecast from all requests before it.
A candidate's score is the number of held-out requests that their own cell's cache would have
served, if it held the forecast's top k files, averaged over k = 1, 2, 4, ... All candidates on a
grid are scored. `user_shrinkage` does not affect this score, so it is then chosen by likelihood.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Literal, Self, SupportsIndex

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.sparse import csr_array

from cellcache.arrays import Floats, Ints, Sparse
from cellcache.demand.indexing import row_indices, sum_to_csr
from cellcache.demand.learning.estimate import (
    PLACE_SHARE,
    Hyperparameters,
    activity_factors,
    decayed_weights,
    request_weights,
)
from cellcache.demand.learning.history import RequestLog, from_days
from cellcache.schemas.demand import BackTest, LearningModel, LearningSettings

_HALVINGS_OF_SPAN = 7
_ACTIVITY_SPEEDS = (4, 16)
# A policy is used for a whole day, so a shorter half-life would learn only the last evening.
_SHORTEST_DAYS = 0.5
# Never 0, so that global popularity fills a cache that its cell's history can't.
_CELL_SHRINKAGES = (0.3, 3, 30, 100, 300, 1_000, 10_000, 100_000)
_USER_SHRINKAGES = (0.3, 1, 3, 10, 30, 100, 300)
# The `independent` model pairs each user's files with each of their sites, here and in every
# iteration of the solver. `blend` also doubles the visits. Above these sizes they are not tried.
_MAX_USER_SITE_FILES = 300_000_000
_MAX_BLENDED_VISITS = 4_000_000
# A cell's files are ranked on a shortlist, this many times as long as the largest cache.
SHORTLIST_FACTOR = 3
_TINY = 1e-300
_HELD_OUT_SHARE = 0.3
_FOLDS = 3
MAX_FOLDS = 10
MIN_REQUESTS = 30
_LARGEST_CACHE = 256
_MAX_SITES = 64
_MAX_ROWS = 600_000
# Each scored site that a user visits adds about this share to the cost of their rows.
_VISIT_COST = 0.2
# Scores are smoothed across similar candidates to reduce noise. These are the Gaussian's standard
# deviations, in grid steps along each axis of `Candidates.shape`.
_SMOOTHING = (0.7, 0.5, 0.4, 0.7)


@dataclass(frozen=True)
class Candidates:
    """The grid of hyperparameters. Each list is sorted, or has one entry if the user set it."""

    half_lives: list[float]
    activity_half_lives: list[list[float]]
    """For each of `half_lives`."""
    models: list[LearningModel]
    cell_shrinkages: list[float]
    user_shrinkages: list[float]

    @classmethod
    def for_log(cls, log: RequestLog, given: LearningSettings) -> Self:
        span_days = float(log.day[-1] - log.day[0])
        shortest = _SHORTEST_DAYS if span_days >= 2 * _SHORTEST_DAYS else 0
        half_lives = [math.inf]
        if given.half_life_days is not None:
            half_lives = [in_days(given.half_life_days)]
        elif span_days > 0:
            steps = span_days / 2.0 ** np.arange(1, _HALVINGS_OF_SPAN + 1)
            half_lives += sorted({_rounded(max(days, shortest)) for days in steps}, reverse=True)

        def for_activity(half_life: float) -> list[float]:
            if given.activity_half_life_days is not None:
                return [in_days(given.activity_half_life_days)]
            if len(half_lives) == 1:
                return [half_life]
            faster = (min(half_life, span_days) / speed for speed in _ACTIVITY_SPEEDS)
            return [half_life, *(_rounded(max(days, shortest)) for days in faster)]

        return cls(
            half_lives,
            [for_activity(half_life) for half_life in half_lives],
            _affordable_models(log) if given.model is None else [given.model],
            _unless_given(_CELL_SHRINKAGES, given.cell_shrinkage),
            _unless_given(_USER_SHRINKAGES, given.user_shrinkage),
        )

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return (
            len(self.half_lives),
            len(self.activity_half_lives[0]),
            len(self.models),
            len(self.cell_shrinkages),
        )

    def at(self, *index: SupportsIndex) -> Hyperparameters:
        half_life, activity, model, shrinkage = index
        return Hyperparameters(
            self.half_lives[half_life],
            self.activity_half_lives[half_life][activity],
            self.models[model],
            self.cell_shrinkages[shrinkage],
            self.user_shrinkages[len(self.user_shrinkages) // 3],
        )

    def index_of(self, choice: Hyperparameters) -> tuple[int, int, int, int]:
        """The place on the grid that is nearest to `choice`."""
        half_life = _nearest(self.half_lives, choice.half_life_days)
        return (
            half_life,
            _nearest(self.activity_half_lives[half_life], choice.activity_half_life_days),
            _nearest([PLACE_SHARE[model] for model in self.models], PLACE_SHARE[choice.model]),
            _nearest(self.cell_shrinkages, choice.cell_shrinkage),
        )

    def cautious(self) -> Hyperparameters:
        """For a log too short to test on: no decay, the middle model, and a little shrinkage."""
        return self.at(0, 0, len(self.models) // 2, min(1, len(self.cell_shrinkages) - 1))


def _affordable_models(log: RequestLog) -> list[LearningModel]:
    users, ones = len(log.user_ids), np.ones(len(log))
    sites, files = (
        np.diff(sum_to_csr(log.user, codes, ones, (users, len(ids))).indptr).astype(np.int64)
        for codes, ids in ((log.place, log.site_ids), (log.file, log.file_ids))
    )
    if sites @ files > _MAX_USER_SITE_FILES:
        return ["by_place"]
    if sites.sum() > _MAX_BLENDED_VISITS:
        return ["independent", "by_place"]
    return ["independent", "blend", "by_place"]


def _nearest(steps: list[float], value: float) -> int:
    # The arc tangent keeps the order, and makes an infinite half-life finite.
    return int(np.abs(np.arctan(steps) - np.arctan(value)).argmin())


def _unless_given(steps: tuple[float, ...], given: float | None) -> list[float]:
    return list(steps) if given is None else [given]


def in_days(half_life: float | Literal["never"]) -> float:
    return math.inf if half_life == "never" else half_life


def _rounded(days: float) -> float:
    return float(f"{days:.2g}")


class Fold:
    """Forecasts of `later` at a sample of sites. Each is (sites, shortlist) in shape.

    The shortlist suits caches of `cached` files, which rank them by requests times `worth`.
    """

    def __init__(
        self,
        earlier: RequestLog,
        later: RequestLog,
        sites: Ints,
        cached: int,
        worth: Floats | float = 1,
    ) -> None:
        self.earlier = earlier
        users, files = len(earlier.user_ids), len(earlier.file_ids)
        scored = np.full(len(earlier.site_ids), -1, dtype=np.int32)
        scored[sites] = np.arange(len(sites))
        self._rows = np.flatnonzero(scored[earlier.place] >= 0)
        site, user = scored[earlier.place[self._rows]], earlier.user[self._rows]
        self._site = site
        self._preferences = _PairSums(earlier.user, earlier.file, (users, files))
        self._visits = _PairSums(site, user, (len(sites), users))
        self._requests = _PairSums(site, earlier.file[self._rows], (len(sites), files))
        self._later = later.rows(scored[later.place] >= 0)
        self._later_site = scored[self._later.place]
        self.shortlist = self._shortlisted(min(files, SHORTLIST_FACTOR * cached), worth)
        held_out = _PairSums(self._later_site, self._later.file, (len(sites), files))
        self.held_out = self._on_shortlist(held_out.totals(self._later.count.astype(np.float64)))
        # A file that was never requested before is a miss, even if a tie happens to rank it high.
        self.held_out *= np.bincount(earlier.file, minlength=files)[self.shortlist] > 0
        self.requests = float(self._later.count.sum(dtype=np.float64))

    def forecasts(self, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """The terms N, M and popularity of `estimate`, for these weights of the earlier rows."""
        by_place, independent, popularity = self._forecasts(weights)
        return (
            self._on_shortlist(by_place),
            self._on_shortlist(independent),
            popularity[self.shortlist],
        )

    def volumes(self, weights: Floats) -> Floats:
        """(sites,) The sums of these weights of the earlier rows."""
        return np.bincount(self._site, weights[self._rows], len(self.shortlist)).astype(np.float64)

    def hits(self, forecast: Floats, cache_sizes: list[int]) -> float:
        """The later requests that caches filled by `forecast` serve, averaged over their sizes."""
        ranking = np.argsort(-forecast, axis=1)[:, : cache_sizes[-1]]
        served = np.take_along_axis(self.held_out, ranking, axis=1).sum(axis=0).cumsum()
        return float(served[np.array(cache_sizes) - 1].mean())

    def user_likelihoods(self, choice: Hyperparameters, shrinkages: list[float]) -> Floats:
        """The log-likelihood of each user's held-out requests, under each `user_shrinkage`."""
        user, file, site = self._later.user, self._later.file, self._later_site
        if not len(user):
            return np.zeros(len(shrinkages))
        weights = request_weights(self.earlier, choice)
        preferences, requests = (
            self._preferences.totals(weights),
            self._requests.totals(weights[self._rows]),
        )
        popularity = preferences.sum(axis=0) / weights.sum()
        prior = max(choice.cell_shrinkage, 1)
        local = (requests[site, file] + prior * popularity[file]) / (
            requests.sum(axis=1)[site] + prior
        )
        own, volume = preferences[user, file], preferences.sum(axis=1)[user]
        # A file that was never requested before has likelihood 0 under every shrinkage.
        known = local > 0
        own, volume, local = own[known], volume[known], local[known]
        return np.array([np.log((own + k * local) / (volume + k)).sum() for k in shrinkages])

    def _forecasts(self, weights: Floats) -> tuple[Sparse, Sparse, Floats]:
        preferences, scored = self._preferences.totals(weights), weights[self._rows]
        visits = self._visits.totals(scored)
        visits.data /= np.maximum(preferences.sum(axis=1), _TINY)[visits.indices]
        return (
            self._requests.totals(scored),
            visits @ preferences,
            preferences.sum(axis=0) / weights.sum(),
        )

    def _shortlisted(self, length: int, worth: Floats | float) -> Ints:
        """(sites, length) The files that rank highest at each site, with or without decay."""
        span_days = max(self.earlier.day[-1] - self.earlier.day[0], _TINY)
        best, popular = csr_array(self._requests.shape), np.zeros(self._requests.shape[1])
        for half_life_days in (math.inf, span_days / 32):
            *local, popularity = self._forecasts(decayed_weights(self.earlier, half_life_days))
            popular = np.maximum(popular, popularity)
            for forecast in local:
                forecast.data /= forecast.sum(axis=1)[row_indices(forecast)]
                best = best.maximum(forecast)
        ranks = (np.maximum(best[[site]].toarray()[0], popular) for site in range(best.shape[0]))
        return np.array(
            [np.argpartition(-rank * worth, length - 1)[:length].astype(np.int32) for rank in ranks]
        )

    def _on_shortlist(self, matrix: Sparse) -> Floats:
        values, row = np.empty(self.shortlist.shape), np.zeros(matrix.shape[1])
        for site, files in enumerate(self.shortlist):
            entries = slice(matrix.indptr[site], matrix.indptr[site + 1])
            row[matrix.indices[entries]] = matrix.data[entries]
            values[site] = row[files]
            row[matrix.indices[entries]] = 0
        return values


class _PairSums:
    """Sums a log's rows by a pair of columns. The grouping is reused for different weights."""

    def __init__(self, first: Ints, second: Ints, shape: tuple[int, int]) -> None:
        self.shape = shape
        self._layout = sum_to_csr(first, second, np.ones(len(first)), shape)
        self._layout.data = np.arange(self._layout.nnz)
        self._pair = self._layout[first, second] if len(first) else first

    def totals(self, weights: Floats) -> Sparse:
        layout = self._layout
        sums = np.bincount(self._pair, weights, layout.nnz).astype(np.float64, copy=False)
        return csr_array((sums, layout.indices, layout.indptr), self.shape)


def back_test(
    log: RequestLog, settings: LearningSettings
) -> tuple[Hyperparameters, BackTest | None]:
    """Choose the hyperparameters that `settings` leaves out. The report is None for a short log."""
    candidates = Candidates.for_log(log, settings)
    sample, sites = sample_of(log, _MAX_SITES)
    largest = max(1, min(_LARGEST_CACHE, len(sample.file_ids) // 4))
    cache_sizes = [2**power for power in range(largest.bit_length())]
    is_short = len(sample) < _MAX_ROWS / MAX_FOLDS * 2
    edges = fold_edges(sample, settings.horizon_days, MAX_FOLDS if is_short else _FOLDS)
    folds = [
        Fold(sample.rows(slice(start)), sample.rows(slice(start, stop)), sites, cache_sizes[-1])
        for start, stop in pairwise(edges)
    ]
    requests = sum(fold.requests for fold in folds)
    if requests < MIN_REQUESTS:
        return candidates.cautious(), None

    hits = sum(_hits_of_candidates(fold, candidates, cache_sizes) for fold in folds)
    best = np.argmax(gaussian_filter(hits, _SMOOTHING, mode="nearest"))
    choice = candidates.at(*np.unravel_index(best, np.shape(hits)))
    shrinkages = candidates.user_shrinkages
    if len(shrinkages) > 1:
        likelihoods = sum(fold.user_likelihoods(choice, shrinkages) for fold in folds)
        choice = replace(choice, user_shrinkage=shrinkages[np.argmax(likelihoods)])
    served = np.sum([_hits_with_baselines(fold, choice, cache_sizes) for fold in folds], axis=0)
    chosen, plain, popular = served / requests
    return choice, BackTest(
        held_out_from=from_days(sample.day[edges[0]]),
        requests=round(requests),
        cache_sizes=cache_sizes,
        chosen=chosen,
        plain_counts=plain,
        global_popularity=popular,
    )


def sample_of(log: RequestLog, max_sites: int) -> tuple[RequestLog, Ints]:
    """The full histories of as many users as fit in `_MAX_ROWS`, and the sites to score."""
    rng, users = np.random.default_rng(0), len(log.user_ids)
    traffic = np.bincount(log.place, minlength=len(log.site_ids))
    count = min(max_sites, int(np.count_nonzero(traffic)))
    sites = np.sort(rng.choice(len(traffic), count, replace=False, p=traffic / len(log)))
    scored = np.isin(np.arange(len(traffic)), sites)
    visits = np.minimum(np.bincount(log.user[scored[log.place]], minlength=users), count)
    cost = np.bincount(log.user, minlength=users) * (1 + _VISIT_COST * visits)
    # Users who visit no scored site come last, as they inform only global popularity.
    order = np.argsort(rng.random(users) + (visits == 0))
    taken = np.zeros(users, dtype=np.bool_)
    taken[order[np.cumsum(cost[order]) - cost[order] < _MAX_ROWS]] = True
    if taken.all():
        return log, sites.astype(np.int32)
    sample = log.rows(taken[log.user])
    return sample.renumbered().at_sites(sample.place, log.site_ids), sites.astype(np.int32)


def fold_edges(log: RequestLog, horizon_days: float | None, count: int) -> list[int]:
    """The rows at which the folds begin and end. Simultaneous requests stay in one fold.

    `count` is the most folds of `horizon_days`, if that is given.
    """
    if horizon_days is None:
        shares = 1 - np.linspace(_HELD_OUT_SHARE, 0, _FOLDS, endpoint=False)
        days = log.day[(shares * len(log)).astype(int)]
    else:
        half_span = (log.day[-1] - log.day[0]) / 2
        ages = np.minimum(min(horizon_days, half_span) * np.arange(count, 0, -1), half_span)
        days = np.nextafter(log.day[-1] - ages, math.inf)
    return sorted({*np.searchsorted(log.day, days).tolist(), len(log)} - {0})


def _hits_of_candidates(fold: Fold, candidates: Candidates, cache_sizes: list[int]) -> Floats:
    """The score of each half-life, activity half-life, model and cell shrinkage."""
    hits = []
    for half_life, for_activity in zip(
        candidates.half_lives, candidates.activity_half_lives, strict=True
    ):
        weights = decayed_weights(fold.earlier, half_life)
        for activity_half_life in for_activity:
            factors = activity_factors(fold.earlier, weights, activity_half_life)
            forecasts = fold.forecasts(weights * factors[fold.earlier.user])
            hits += [
                fold.hits(mixed(forecasts, PLACE_SHARE[model], shrinkage), cache_sizes)
                for model, shrinkage in product(candidates.models, candidates.cell_shrinkages)
            ]
    return np.reshape(hits, candidates.shape)


def _hits_with_baselines(fold: Fold, choice: Hyperparameters, cache_sizes: list[int]) -> Floats:
    """The scores of `choice`, of plain counts and of global popularity."""
    forecasts = fold.forecasts(request_weights(fold.earlier, choice))
    chosen = mixed(forecasts, PLACE_SHARE[choice.model], choice.cell_shrinkage)
    _, plain, popular = fold.forecasts(decayed_weights(fold.earlier, math.inf))
    return np.array([fold.hits(forecast, cache_sizes) for forecast in (chosen, plain, popular)])


def mixed(forecasts: tuple[Floats, Floats, Floats], place_share: float, shrinkage: float) -> Floats:
    by_place, independent, popularity = forecasts
    return place_share * by_place + (1 - place_share) * independent + shrinkage * popularity
