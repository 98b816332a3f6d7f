"""Maximum-likelihood fits of Zipf and Mandelbrot-Zipf laws, and users' mean cosine similarity."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import logsumexp

from cellcache.arrays import Floats, Sparse
from cellcache.demand.indexing import row_indices

MAX_SKEW = 50.0
"""The largest skew that a fit returns. All weight on one rank would give an infinite skew."""
_MIN_PLATEAU = -0.99
_MAX_PLATEAU_PER_RANK = 10
_ROWS_PER_BLOCK = 50_000


@dataclass(frozen=True)
class ZipfFit:
    """The law under which rank r = 1, 2, ... has a share in proportion to (r + plateau)^-skew."""

    skew: float
    plateau: float
    misfit: float
    """The total variation distance between the law and the data."""


def zipf(count: int, skew: float, plateau: float = 0) -> Floats:
    """The shares of `count` ranks. With a plateau this is the Mandelbrot-Zipf law."""
    weights = np.exp(-skew * _log_ranks(count, plateau))
    return np.asarray(weights / weights.sum())


def fit_zipf(weights: Floats) -> ZipfFit:
    """The most likely Zipf law for counts or shares, given in any order and not all zero."""
    return _fit_at(_ranked_shares(weights), plateau=0)


def fit_mandelbrot_zipf(weights: Floats) -> ZipfFit:
    """As `fit_zipf`, with the plateau free too. It stays 0 unless another fits better."""
    shares = _ranked_shares(weights)

    def cross_entropy(log_offset: float) -> float:
        log_ranks = _log_ranks(len(shares), np.expm1(log_offset))
        skew = _max_likelihood_skew(shares, log_ranks)
        return float(skew * (shares @ log_ranks) + logsumexp(-skew * log_ranks))

    bounds = np.log1p([_MIN_PLATEAU, _MAX_PLATEAU_PER_RANK * len(shares)])
    best = minimize_scalar(cross_entropy, bounds=bounds, method="bounded", options={"xatol": 1e-4})
    return _fit_at(shares, float(np.expm1(best.x)) if best.fun < cross_entropy(0) - 1e-12 else 0)


def ranked_locality(locations: Sparse) -> Floats:
    """(sites,) The mean share of a user's requests at their first site, their second, and so on.

    `locations` is users x sites, with rows that add up to 1. Fit the result for the locality skew.
    """
    users = row_indices(locations)
    shares = locations.data[np.lexsort((-locations.data, users))]
    ranks = np.arange(locations.nnz) - locations.indptr[users]
    return np.asarray(np.bincount(ranks, shares, locations.shape[1]) / shares.sum())


def mean_similarity(preferences: Sparse) -> float:
    """The cosine between two users' preferences, averaged over all pairs, in linear time.

    With rows e of unit length, the cosines of all ordered pairs add up to |sum e|^2 - users.
    Empty rows are left out, and a lone user counts as 1.
    """
    total, users = np.zeros(preferences.shape[1]), 0
    for start in range(0, preferences.shape[0], _ROWS_PER_BLOCK):
        block = preferences[start : start + _ROWS_PER_BLOCK]
        lengths = np.sqrt(block.multiply(block).sum(axis=1))
        total += np.divide(1, lengths, out=np.zeros(len(lengths)), where=lengths > 0) @ block
        users += int(np.count_nonzero(lengths))
    if users < 2:
        return 1.0
    return float(np.clip((total @ total - users) / (users * (users - 1)), 0, 1))


def _ranked_shares(weights: Floats) -> Floats:
    return np.asarray(np.sort(weights)[::-1] / np.sum(weights))


def _log_ranks(count: int, plateau: float) -> Floats:
    """Measured from the first rank, so that no skew can underflow every share."""
    return np.log1p(np.arange(count) / (1 + plateau))


def _max_likelihood_skew(shares: Floats, log_ranks: Floats) -> float:
    """The likelihood is greatest where the law's mean log rank equals the data's."""
    observed = shares @ log_ranks

    def excess(skew: float) -> float:
        weights = np.exp(-skew * log_ranks)
        return float(weights @ log_ranks / weights.sum() - observed)

    if excess(0) <= 1e-12:
        return 0.0
    return MAX_SKEW if excess(MAX_SKEW) >= 0 else float(brentq(excess, 0, MAX_SKEW, xtol=1e-9))


def _fit_at(shares: Floats, plateau: float) -> ZipfFit:
    skew = _max_likelihood_skew(shares, _log_ranks(len(shares), plateau))
    misfit = np.abs(shares - zipf(len(shares), skew, plateau)).sum() / 2
    return ZipfFit(skew, plateau, float(misfit))
