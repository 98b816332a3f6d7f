"""Find the times that lie far from the rest of a log, such as those of a clock that was reset."""

import numpy as np
from numpy.typing import NDArray

from cellcache.arrays import Floats

_FEW = 5
_YEAR_DAYS = 365


def stray_times(days: Floats) -> NDArray[np.bool_]:
    """Marks the times, in days and in any order, that a long gap separates from the rest.

    A few requests, or 1%, at either end are stray beyond a gap of three times the span of the
    rest. The gap must be at least a week, or two months in a log of under 100 requests. A gap of
    a year suffices if it is longer than the rest. Up to 10% are stray beyond a gap that is at
    least a year and ten times the span of the rest.
    """
    count = len(days)
    if count < 4 or np.ptp(days) <= 7:
        return np.zeros(count, dtype=np.bool_)
    ordered = np.sort(days)
    gaps = np.diff(ordered)

    def span(trimmed: int) -> float:
        return float(ordered[-1 - trimmed] - ordered[trimmed])

    def beyond_gap(trimmed: int, gap_days: float) -> NDArray[np.bool_]:
        before = np.flatnonzero(gaps[:trimmed] > gap_days)
        after = np.flatnonzero(gaps[count - 1 - trimmed :] > gap_days)
        first = ordered[before[-1] + 1] if before.size else -np.inf
        last = ordered[count - 1 - trimmed + after[0]] if after.size else np.inf
        return (days < first) | (days > last)

    few = max(min(_FEW, count // 4), count // 100)
    many = max(few, count // 10)
    shortest_days = 7 if count >= 100 else 60
    near_days = min(max(3 * span(few), shortest_days), max(_YEAR_DAYS, span(few)))
    return beyond_gap(few, near_days) | beyond_gap(many, max(_YEAR_DAYS, 10 * span(many)))
