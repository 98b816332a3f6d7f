"""Fairness as conditional value at risk (CVaR), in its dual form.

    mean of the m lowest T = min y @ T,  over dual weights y with sum(y) = 1 and 0 <= y <= 1 / m

T and y have the shape (users,). For any such y, the objective is at most `user_weights @ T`. An
upper bound on that weighted mean is therefore an upper bound on the objective.
"""

import numpy as np

from cellcache.arrays import Floats
from cellcache.optimize.knapsack import lowest_price
from cellcache.optimize.model import Model


def user_weights(model: Model, dual_weights: Floats) -> Floats:
    return (1 - model.fairness_weight) * model.activity + model.fairness_weight * dual_weights


def project_dual_weights(target: Floats, tail_count: int, slope: Floats | None = None) -> Floats:
    """The valid dual weights of the form clip(target - level * slope, 0, 1 / tail_count)."""
    ones = np.ones(len(target))
    slope = ones if slope is None else slope * tail_count
    target = target * tail_count
    # `lowest_price` finds no negative level, so shift the target until every weight is at its cap.
    shift = float(((1 - target) / slope).max())
    target = target + shift * slope
    level = lowest_price(target, slope, ones, float(tail_count), 0.0, shift)
    weights: Floats = (target - level * slope).clip(0, 1)
    # The sum is slightly too low now, and a bound is valid only if the weights add up to 1.
    spare = 1 - weights
    weights += spare * ((tail_count - weights.sum()) / (spare.sum() or 1))
    return weights / tail_count
