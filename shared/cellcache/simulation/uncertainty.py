"""A confidence interval for the difference between two caches on the same requests.

The gain is a ratio, `sum(saving) / sum(traffic)`. Requests are not independent: those of one period
share that night's plan and that day's events, and those of one file share its size and its luck.
So the variance is estimated by a cluster jackknife twice, leaving out one period or one file at a
time, and the wider interval counts. Student's t distribution allows for having few clusters.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from cellcache.arrays import Floats
from cellcache.schemas.replay import Gain

_CONFIDENCE = 0.95
# Neighbouring periods are alike, so many periods are joined into this many consecutive blocks.
_MAX_BLOCKS = 10
# With fewer degrees of freedom, one dominant file would make the interval absurdly wide.
_MIN_FILE_FREEDOM = 3


class Totals(NamedTuple):
    """One quantity, summed in two ways."""

    by_period: Floats
    by_file: Floats

    def minus(self, other: "Totals", factor: float = 1) -> "Totals":
        return Totals(*(own - factor * its for own, its in zip(self, other, strict=True)))


def gain_of(saving: Totals, traffic: Totals) -> Gain:
    """`saving` as a share of `traffic`, with its 95% interval."""
    estimate, margins = float(saving.by_period.sum() / traffic.by_period.sum()), []
    busy_so_far = np.cumsum(traffic.by_period > 0)
    blocks = min(int(busy_so_far[-1]), _MAX_BLOCKS)
    if blocks > 1:
        block = np.maximum(busy_so_far - 1, 0) * blocks // busy_so_far[-1]
        sums = (np.bincount(block, of.by_period).astype(np.float64) for of in (saving, traffic))
        margins.append(_margin(_jackknife(*sums), blocks - 1))
    if np.count_nonzero(traffic.by_file) > 1:
        used = (traffic.by_file > 0) | (saving.by_file != 0)
        squares = _jackknife(saving.by_file[used], traffic.by_file[used])
        # Satterthwaite's approximation: the variance rests on as many files as dominate it.
        freedom = squares.sum() ** 2 / (squares @ squares) if squares @ squares else np.inf
        margins.append(_margin(squares, max(freedom, _MIN_FILE_FREEDOM)))
    if not margins:
        return Gain(estimate=estimate, low=None, high=None)
    return Gain(estimate=estimate, low=estimate - max(margins), high=estimate + max(margins))


def _jackknife(saving: Floats, traffic: Floats) -> Floats:
    """Each cluster's part of the ratio's variance."""
    others = np.maximum(traffic.sum() - traffic, np.finfo(float).eps * traffic.sum())
    changes = (traffic * saving.sum() / traffic.sum() - saving) / others
    return np.asarray(changes**2 * (1 - 1 / len(saving)))


def _margin(squares: Floats, freedom: float) -> float:
    return float(stdtrit(freedom, (1 + _CONFIDENCE) / 2) * np.sqrt(squares.sum()))
