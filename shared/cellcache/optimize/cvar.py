"""Fairness as a reweighting of the users.

The mean of the m worst utilities is the least weighted mean, over the tail shares that add up to 1
and are at most 1 / m each. So any such shares turn the objective into a plain weighted mean that
is never lower, and a bound on that mean bounds the objective.
"""

import numpy as np

from cellcache.arrays import Floats
from cellcache.optimize.model import Model
from cellcache.optimize.working_set.projection import lowest_price


def user_weights(model: Model, tail_shares: Floats) -> Floats:
    return (1 - model.fairness_weight) * model.activity + model.fairness_weight * tail_shares


def as_tail_shares(wish: Floats, tail_count: int, slope: Floats | None = None) -> Floats:
    """The valid tail shares of the form clip(wish - level * slope, 0, 1 / tail_count)."""
    ones = np.ones(len(wish))
    slope = ones if slope is None else slope * tail_count
    wish = wish * tail_count
    # Raised until everyone is in the tail, since the level that is sought is never negative.
    raised = float(((1 - wish) / slope).max())
    wish = wish + raised * slope
    level = lowest_price(wish, slope, ones, float(tail_count), 0.0, raised)
    shares: Floats = (wish - level * slope).clip(0, 1)
    # The level errs on the low side by rounding; a bound needs the sum to be 1.
    spare = 1 - shares
    shares += spare * ((tail_count - shares.sum()) / (spare.sum() or 1))
    return shares / tail_count
