"""A smooth form of the objective that is a sum over users, so that a move reads only its own.

In Rockafellar and Uryasev's form of CVaR, the mean of the m lowest utilities is

    max over t of  t - sum_u max(0, t - T[u]) / m

A local search stalls on that hinge, since helping anybody above t gains nothing. It is therefore
replaced by `width * softplus((t - T[u]) / width)`. For m = 1, the result is a soft minimum. Each
user also has a shift of t, which acts as the multiplier of an augmented Lagrangian.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from cellcache.arrays import Floats
from cellcache.compiled import inner_kernel
from cellcache.optimize.model import Model

# The softplus would take most of a move's time unless it were interpolated in a table.
_Z_LIMIT, _STEPS_PER_UNIT = 32, 32
_SOFTPLUS = np.logaddexp(0, np.arange(-_Z_LIMIT, _Z_LIMIT + 1, 1 / _STEPS_PER_UNIT))
# The mean always has a little weight, so that it decides where the tail is indifferent.
_MIN_MEAN_WEIGHT = 1e-4


class SmoothTail(NamedTuple):
    """sum_u mean_weights[u] * T[u] - tail_weight * width * softplus((level[u] - T[u]) / width)"""

    mean_weights: Floats
    tail_weight: float
    level: Floats
    """(users,) t, plus each user's shift."""
    width: float

    @classmethod
    def at(cls, model: Model, utility: Floats, shifts: Floats, width: float) -> Self:
        """With the best t for these utilities: the one at which the dual weights add up to 1."""
        count, shifted = model.tail_count, (utility - shifts) / width
        edge, margin = np.partition(shifted, count - 1)[count - 1], np.log(len(utility)) + 6
        # A closure would stay in a reference cycle inside `brentq`, and keep its array alive.
        level = brentq(_excess_weight, edge - margin, edge + margin, (shifted, count), xtol=0.01)
        eta = model.fairness_weight
        mean_weights = max(1 - eta, _MIN_MEAN_WEIGHT) * model.activity
        return cls(mean_weights, eta / count, level * width + shifts, float(width))

    def tail_mean(self, utility: Floats) -> float:
        """The mean of `utility` under the dual weights."""
        return float(np.average(utility, weights=expit((self.level - utility) / self.width)))


def _excess_weight(level: float, shifted: Floats, count: int) -> float:
    # The aim is slightly below the count, which no level reaches if all users are in the tail.
    return float(expit(level - shifted).sum() - count + 0.01)


@inner_kernel
def _softplus(z: float) -> float:
    position = (min(max(z, -_Z_LIMIT), _Z_LIMIT) + _Z_LIMIT) * _STEPS_PER_UNIT
    step = np.uint32(position)
    below, above = _SOFTPLUS[step], _SOFTPLUS[step + np.uint32(1)]
    return float(below + (position - step) * (above - below) + max(z - _Z_LIMIT, 0.0))


@inner_kernel
def objective_gain(tail: SmoothTail, utility: Floats, user: int, gain: float) -> float:
    """What the smoothed objective gains if this user gains `gain`."""
    scale = 1 / tail.width
    z = (tail.level[user] - utility[user]) * scale
    relief = _softplus(z) - _softplus(z - gain * scale)
    return float(tail.mean_weights[user] * gain + tail.tail_weight * tail.width * relief)


@inner_kernel
def slope(tail: SmoothTail, utility: Floats, user: int) -> float:
    step = tail.width / _STEPS_PER_UNIT
    return objective_gain(tail, utility, user, step) / step
