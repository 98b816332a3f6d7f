"""Forecast each cell's requests for each file, by Poisson regression on the log's own nights.

For a pair of a cell and a file, with the rates r and the terms z of `Features`,

    next  = (w @ r) * exp(a @ z)    the requests in the coming period, with w >= 0
    later = next * exp(b @ z)       those in each of a few periods after it

The sum w @ r finds the time scales on which this log's popularity moves, and how much a cell
follows the network. The factors correct it for a file's age, trend, audience and size. All three
are fitted to what followed each of the last nights, and shrunk toward a cautious prior.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from cellcache.arrays import Floats, Ints, Offsets, Sparse
from cellcache.reactive.features import PRIOR_WEIGHTS, Features

# A fetched file also earns on later nights, but by then a later plan could have fetched it, and
# with better knowledge. So those nights are discounted.
LATER_DISCOUNTS = 0.8 ** np.arange(1, 4)

_PRIOR_PERSISTENCE = 0.7
# The priors' strengths, in requests.
_WEIGHT_PRIOR = 10.0
_RIDGE = 3.0
# Counts vary more than Poisson's, the more so the larger they are (negative binomial). This keeps
# the few hot files from dominating the fit, since decisions are made among the lukewarm ones.
_OVERDISPERSION = 3.0
_MAX_TRAINING_PAIRS = 60_000
_EM_STEPS = 100
_NEWTON_STEPS = 12
# Limits the factors, for a file unlike any that the fit has seen.
_LOG_FACTOR_RANGE = (-5.0, 2.0)
_BLOCK_PAIRS = 20_000


class Forecast(NamedTuple):
    """Cell i's pairs run from `start[i]` up to `start[i + 1]`. A user's repeats count little."""

    start: Offsets
    file: Ints
    next: Floats
    """The requests in the coming period."""
    later: Floats
    """Those in the periods after it, summed with `LATER_DISCOUNTS`."""


@dataclass(frozen=True, eq=False)
class Regression:
    weights: Floats
    coefficients: Floats | None = None
    """(terms, 2) a and b. None if the log has no night to learn from."""

    @classmethod
    def fit(
        cls, features: Mapping[int, Features], requests: Mapping[int, Sparse], seed: int
    ) -> Self:
        """Both are by night. `requests` are those of the period after it."""
        rng, prior = np.random.default_rng(seed), PRIOR_WEIGHTS.ravel()
        samples = [
            _Sample.of(features[night], requests, night, _MAX_TRAINING_PAIRS / len(features), rng)
            for night in features
            if len(features[night].file)
        ]
        if not samples:
            return cls(prior)
        rates = np.vstack([sample.features.rates(sample.pairs) for sample in samples])
        weight, first, later, exposure = np.hstack([sample.labels for sample in samples])
        weights = _fit_weights(rates, first, weight / (1 + _OVERDISPERSION * rates @ prior))
        terms = np.vstack([sample.terms(weights) for sample in samples])
        rate = rates @ weights
        weight /= 1 + _OVERDISPERSION * rate
        a = _fit_factor(terms, first, rate, weight)
        b = _fit_factor(terms, later, rate * _factor(terms @ a) * exposure, weight)
        return cls(weights, np.column_stack([a, b]))

    def predict(self, features: Features) -> Forecast:
        count = len(features.file)
        first, persistence = np.empty(count), np.full(count, _PRIOR_PERSISTENCE)
        for start in range(0, count, _BLOCK_PAIRS):
            block = slice(start, start + _BLOCK_PAIRS)
            first[block] = features.rates(block) @ self.weights
            if self.coefficients is not None:
                factors = _factor(features.terms(block, first[block]) @ self.coefficients)
                first[block] *= factors[:, 0]
                persistence[block] *= factors[:, 1]
        later = first * persistence * LATER_DISCOUNTS.sum()
        return Forecast(features.start, features.file, first, later)


class _Sample(NamedTuple):
    """Some of a night's pairs: as many that were requested afterwards as that were not."""

    features: Features
    pairs: Offsets
    labels: Floats
    """(4, pairs) How many pairs each stands for; its requests in the next period; its discounted
    requests in the later periods that the log has; and the prior's share of those."""

    @classmethod
    def of(
        cls,
        features: Features,
        requests: Mapping[int, Sparse],
        night: int,
        size: float,
        rng: np.random.Generator,
    ) -> Self:
        site, file, first = features.site, features.file, requests[night]
        later, exposure = first * 0, 0.0
        for ahead, discount in enumerate(LATER_DISCOUNTS, 1):
            if night - ahead in requests:
                later, exposure = later + discount * requests[night - ahead], exposure + discount
        first, later = first[site, file], later[site, file]
        is_requested = first + later > 0
        counts = np.bincount(is_requested, minlength=2)
        chance = np.minimum(size / 2 / np.maximum(counts, 1), 1)[is_requested.astype(np.intp)]
        pairs = np.flatnonzero(rng.random(len(chance)) < chance)
        labels = 1 / chance, first, later, np.full(len(chance), exposure * _PRIOR_PERSISTENCE)
        return cls(features, pairs, np.array([label[pairs] for label in labels]))

    def terms(self, weights: Floats) -> Floats:
        return self.features.terms(self.pairs, self.features.rates(self.pairs) @ weights)


def _factor(exponent: Floats) -> Floats:
    return np.asarray(np.exp(exponent.clip(*_LOG_FACTOR_RANGE)))


def _fit_weights(rates: Floats, requests: Floats, weight: Floats) -> Floats:
    """Poisson regression with the identity link and a gamma prior, by expectation-maximisation."""
    prior = weights = PRIOR_WEIGHTS.ravel()
    exposure = weight @ rates + _WEIGHT_PRIOR
    rates, requests = rates[requests > 0], (weight * requests)[requests > 0]
    for _ in range(_EM_STEPS):
        explained = weights * ((requests / (rates @ weights)) @ rates)
        weights = (explained + _WEIGHT_PRIOR * prior) / exposure
    return weights


def _fit_factor(terms: Floats, requests: Floats, expected: Floats, weight: Floats) -> Floats:
    """Ridge Poisson regression with the log link and the offset log(expected), by Newton steps."""
    expected, observed = weight * expected, (weight * requests) @ terms

    def loss(at: Floats) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return float(expected @ np.exp(terms @ at) - observed @ at + _RIDGE / 2 * at @ at)

    coefficients = np.zeros(terms.shape[1])
    for _ in range(_NEWTON_STEPS):
        mean = expected * np.exp(terms @ coefficients)
        gradient = mean @ terms - observed + _RIDGE * coefficients
        hessian = (terms.T * mean) @ terms + _RIDGE * np.eye(len(coefficients))
        step, before = np.linalg.solve(hessian, gradient), loss(coefficients)
        if step @ gradient < 0.1:
            break
        while not loss(coefficients - step) <= before:
            step /= 2
        coefficients -= step
    return coefficients
