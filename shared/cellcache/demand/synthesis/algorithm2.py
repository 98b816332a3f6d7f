"""The paper's Algorithm 2: random preferences whose weighted mean is a given popularity.

Given popularity p (files,) and activity v (users,), it draws Q (users, files) such that

    Q >= 0,    each row of Q adds up to 1,    v @ Q = p.

Users are visited in random order, and each takes a random part of the popularity that is left. At
theta = 1 that part is proportional to the whole, so all users are alike. At 0 it is most random.
"""

from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array

from cellcache.arrays import Floats, Offsets
from cellcache.compiled import kernel
from cellcache.demand.statistics import mean_similarity
from cellcache.errors import InputError

Synthesis = Callable[[float], Floats]
"""Maps theta to preferences (users, files). Its random draws are fixed, so it is continuous."""


def algorithm2(popularity: Floats, activity: Floats, random: np.random.Generator) -> Synthesis:
    """Both `popularity` and `activity` must add up to 1."""
    files = np.tile(np.arange(len(popularity)), (len(activity), 1))
    user_order = random.permutation(len(activity))
    draw_order, top_up_order = random.permuted(files, axis=1), random.permuted(files, axis=1)
    uniforms = random.random(files.shape)
    return lambda theta: _allocate(
        popularity, activity, float(theta), user_order, draw_order, top_up_order, uniforms
    )


def clustered_algorithm2(
    popularity: Floats,
    activity: Floats,
    user_cluster: Offsets,
    cluster_theta: float,
    random: np.random.Generator,
) -> Synthesis:
    """Algorithm 2 in two levels: from popularity to clusters, then from a cluster to its users."""
    cluster_activity = np.bincount(user_cluster, activity).astype(np.float64)
    cluster_preferences = algorithm2(popularity, cluster_activity, random)(cluster_theta)
    by_cluster = np.argsort(user_cluster, kind="stable")
    members = np.split(by_cluster, np.cumsum(np.bincount(user_cluster))[:-1])
    parts = [
        algorithm2(preferences, activity[users] / activity[users].sum(), random)
        for preferences, users in zip(cluster_preferences, members, strict=True)
    ]
    return lambda theta: np.vstack([part(theta) for part in parts])[np.argsort(by_cluster)]


def theta_for_similarity(synthesis: Synthesis, target: float, tolerance: float = 0.02) -> float:
    """The theta whose preferences have this mean similarity, or the nearest within tolerance."""

    @cache
    def excess(theta: float) -> float:
        return mean_similarity(csr_array(synthesis(theta))) - target

    # Similarity rises with theta only on average, so one draw can dip between the two ends.
    grid = np.linspace(1, 0, 11).tolist()
    for high, low in pairwise(grid):
        if excess(low) * excess(high) < 0:
            return float(brentq(excess, low, high, xtol=1e-6))
    nearest: float = min(grid, key=lambda theta: abs(excess(theta)))
    if abs(excess(nearest)) > tolerance:
        reached = [excess(theta) + target for theta in grid]
        raise InputError(
            "similarity",
            f"{target:g} is out of reach: these settings and this seed give similarities from "
            f"{min(reached):.3f} to {max(reached):.3f}",
        )
    return nearest


@kernel
def _allocate(
    popularity: Floats,
    activity: Floats,
    theta: float,
    user_order: Offsets,
    draw_order: Offsets,
    top_up_order: Offsets,
    uniforms: Floats,
) -> Floats:
    preferences = np.zeros(uniforms.shape)
    unclaimed = popularity.copy()
    for user in user_order:
        row, total = preferences[user], unclaimed.sum()
        remaining = unclaimed / total if total > 0 else popularity
        bounds = unclaimed / max(activity[user], 1e-300)
        left = _draw_row(row, remaining, bounds, theta, draw_order[user], uniforms[user])
        # The paper tops up against a bound that shrinks with `left`, and can run out of files.
        for file in top_up_order[user]:
            added = min(left, bounds[file] - row[file])
            row[file] += added
            left -= added
        for file in range(len(row)):
            # Anything left is rounding error, which dividing by a tiny activity has magnified.
            row[file] += left * popularity[file]
            unclaimed[file] = max(unclaimed[file] - activity[user] * row[file], 0.0)
    return preferences


@kernel
def _draw_row(
    row: Floats, popularity: Floats, bounds: Floats, theta: float, order: Offsets, uniforms: Floats
) -> float:
    """Lines 4 to 11 of the algorithm, for one user. Returns 1 minus the row's sum."""
    undrawn = np.cumsum(popularity[order[::-1]])[::-1]
    left = 1.0
    for step, file in enumerate(order):
        if undrawn[step] <= 0:
            break
        bound = min(bounds[file], left)
        drawn = theta * popularity[file] + (1 - theta) * bound * uniforms[step]
        row[file] = min(drawn * (left / undrawn[step]) ** theta, bound)
        left -= row[file]
    return left
