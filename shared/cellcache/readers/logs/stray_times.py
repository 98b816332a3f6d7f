"""Find the times that lie far from the rest of a log, such as those of a clock that was reset."""

import numpy as np
from numpy.typing import NDArray

from cellcache.arrays import Floats

_FEW = 5
_WEEK_DAYS = 7
# A time with the wrong year lies somewhat less than a year from the rest.
_LONG_GAP_DAYS = 300


def stray_times(days: Floats) -> NDArray[np.bool_]:
    """Marks the times, in days and in any order, that a long gap separates from the rest.

    At either end, a few requests or 1% are stray beyond a gap of 300 days that is also longer than
    the rest of the log. Up to 10% are if the gap is ten times as long as the rest. Late times do
    more harm, since they take all the weight in a forecast. So in a log of 100 requests or more,
    a gap before the last few need only be a week, and three times as long as the rest.
    """
    count = len(days)
    if count < 4 or np.ptp(days) <= _WEEK_DAYS:
        return np.zeros(count, dtype=np.bool_)
    ordered = np.sort(days)
    gaps = np.diff(ordered)

    def span(trimmed: int) -> float:
        return float(ordered[-1 - trimmed] - ordered[trimmed])

    def beyond_gap(trimmed: int, early_days: float, late_days: float) -> NDArray[np.bool_]:
        before = np.flatnonzero(gaps[:trimmed] > early_days)
        after = np.flatnonzero(gaps[count - 1 - trimmed :] > late_days)
        first = ordered[before[-1] + 1] if before.size else -np.inf
        last = ordered[count - 1 - trimmed + after[0]] if after.size else np.inf
        return (days < first) | (days > last)

    few = max(min(_FEW, count // 4), count // 100)
    many = max(few, count // 10)
    long_days = max(_LONG_GAP_DAYS, span(few))
    late_days = min(long_days, max(_WEEK_DAYS, 3 * span(few))) if count >= 100 else long_days
    huge_days = max(_LONG_GAP_DAYS, 10 * span(many))
    return beyond_gap(few, long_days, late_days) | beyond_gap(many, huge_days, huge_days)
