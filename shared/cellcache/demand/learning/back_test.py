"""Choosing how to learn, by how well each way would have foreseen the log's own last part."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np
from scipy.ndimage import gaussian_filter

from cellcache.arrays import Floats, Ints
from cellcache.demand.learning.candidates import Candidates
from cellcache.demand.learning.fold import Fold
from cellcache.demand.learning.history import RequestLog, moment_of
from cellcache.demand.learning.recency import (
    PLACE_SHARE,
    Choice,
    faded,
    liveliness,
    request_weights,
)
from cellcache.schemas.demand import LearningSettings
from cellcache.schemas.demand_summary import BackTest

_HELD_OUT_SHARE = 0.3
_FOLDS = 3
_MOST_FOLDS = 10
_FEWEST_REQUESTS = 30
_LARGEST_CACHE = 256
_MOST_SITES = 64
_MOST_ROWS = 600_000
# A visit costs about this much of a row of the log for each of its user's rows.
_VISIT_COST = 0.2
# Neighbouring candidates are alike, so averaging over them evens out luck. In steps of each axis.
_SMOOTHING = (0.7, 0.5, 0.4, 0.7)


@dataclass(frozen=True)
class Verdict:
    choice: Choice
    back_test: BackTest | None


def back_test(log: RequestLog, settings: LearningSettings) -> Verdict:
    """Fill in what `settings` leave open."""
    candidates = Candidates.for_log(log, settings)
    sample, sites = _sample(log)
    largest = max(1, min(_LARGEST_CACHE, len(sample.file_ids) // 4))
    cache_sizes = [2**power for power in range(largest.bit_length())]
    edges = _fold_edges(sample, settings.horizon_days)
    folds = [
        Fold(sample.rows(slice(start)), sample.rows(slice(start, stop)), sites, cache_sizes)
        for start, stop in pairwise(edges)
    ]
    requests = sum(fold.requests for fold in folds)
    if requests < _FEWEST_REQUESTS:
        return Verdict(candidates.cautious(), None)

    hits = sum(_hits_of_all(fold, candidates) for fold in folds)
    best = np.argmax(gaussian_filter(hits, _SMOOTHING, mode="nearest"))
    choice = candidates.at(*np.unravel_index(best, np.shape(hits)))
    shrinkages = candidates.user_shrinkages
    if len(shrinkages) > 1:
        likelihoods = sum(fold.user_likelihoods(choice, shrinkages) for fold in folds)
        choice = replace(choice, user_shrinkage=shrinkages[np.argmax(likelihoods)])
    served = np.sum([_hits_beside_baselines(fold, choice) for fold in folds], axis=0)
    chosen, plain, popular = served / requests
    report = BackTest(
        held_out_from=moment_of(sample.day[edges[0]]),
        requests=round(requests),
        cache_sizes=cache_sizes,
        chosen=chosen,
        plain_counts=plain,
        global_popularity=popular,
    )
    return Verdict(choice, report)


def _sample(log: RequestLog) -> tuple[RequestLog, Ints]:
    """Some sites to score, and the whole histories of as many of their visitors as time allows."""
    rng, users = np.random.default_rng(0), len(log.user_ids)
    traffic = np.bincount(log.place, minlength=len(log.site_ids))
    count = min(_MOST_SITES, int(np.count_nonzero(traffic)))
    sites = np.sort(rng.choice(len(traffic), count, replace=False, p=traffic / len(log)))
    scored = np.isin(np.arange(len(traffic)), sites)
    visits = np.minimum(np.bincount(log.user[scored[log.place]], minlength=users), count)
    cost = np.bincount(log.user, minlength=users) * (1 + _VISIT_COST * visits)
    # Others come last: they only tell of global popularity.
    order = np.argsort(rng.random(users) + (visits == 0))
    taken = np.zeros(users, dtype=np.bool_)
    taken[order[np.cumsum(cost[order]) - cost[order] < _MOST_ROWS]] = True
    if taken.all():
        return log, sites.astype(np.int32)
    sample = log.rows(taken[log.user])
    return sample.renumbered().at_sites(sample.place, log.site_ids), sites.astype(np.int32)


def _fold_edges(log: RequestLog, horizon_days: float | None) -> list[int]:
    """Rows at which the folds begin and end. Requests of one moment stay together."""
    if horizon_days is None:
        shares = 1 - np.linspace(_HELD_OUT_SHARE, 0, _FOLDS, endpoint=False)
        days = log.day[(shares * len(log)).astype(int)]
    else:
        half_span = (log.day[-1] - log.day[0]) / 2
        most = _MOST_FOLDS if len(log) < _MOST_ROWS / _MOST_FOLDS * 2 else _FOLDS
        ages = np.minimum(min(horizon_days, half_span) * np.arange(most, 0, -1), half_span)
        days = np.nextafter(log.day[-1] - ages, math.inf)
    return sorted({*np.searchsorted(log.day, days).tolist(), len(log)} - {0})


def _hits_of_all(fold: Fold, candidates: Candidates) -> Floats:
    """By half-life, activity half-life, model and cell shrinkage."""
    hits = []
    for half_life, for_activity in zip(
        candidates.half_lives, candidates.activity_half_lives, strict=True
    ):
        weights = faded(fold.earlier, half_life)
        for activity_half_life in for_activity:
            factors = liveliness(fold.earlier, weights, activity_half_life)
            forecasts = fold.forecasts(weights * factors[fold.earlier.user])
            hits += [
                fold.hits(_mixed(forecasts, PLACE_SHARE[model], shrinkage))
                for model, shrinkage in product(candidates.models, candidates.cell_shrinkages)
            ]
    return np.reshape(hits, candidates.shape)


def _hits_beside_baselines(fold: Fold, choice: Choice) -> Floats:
    forecasts = fold.forecasts(request_weights(fold.earlier, choice))
    chosen = _mixed(forecasts, PLACE_SHARE[choice.model], choice.cell_shrinkage)
    _, plain, popular = fold.forecasts(faded(fold.earlier, math.inf))
    return np.array([fold.hits(forecast) for forecast in (chosen, plain, popular)])


def _mixed(
    forecasts: tuple[Floats, Floats, Floats], place_share: float, shrinkage: float
) -> Floats:
    by_place, independent, popularity = forecasts
    return place_share * by_place + (1 - place_share) * independent + shrinkage * popularity
