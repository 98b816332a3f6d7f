"""Find the times that lie far from the rest of a log, such as those of a clock that was reset.

The forecast weighs requests by their age at the newest one, so a few late times would take all the
weight. A log that resumes after an outage also follows a gap, but it is of a usual size. All times
are in days since 1970.
"""

import time

import numpy as np

from cellcache.arrays import Flags, Floats

_FEW = 5
_WEEK_DAYS = 7
# A time with the wrong year lies somewhat less than a year from the rest.
_LONG_GAP_DAYS = 300
_MAX_GAP_DAYS = 5 * 365
_CLOCK_TOLERANCE_DAYS = 2
# After a gap, fewer requests than this share of a usual day's are stray.
_MIN_SHARE_OF_DAY = 0.05
# Within one log, a single server with the wrong year may write this many usual days' requests.
_WRONG_YEAR_DAYS = 3
# Among fewer requests, even a long pause may be chance.
_MIN_REQUESTS_FOR_PAUSE = 100


def stray_times(days: Floats) -> Flags:
    """Marks the times, in any order, that lie far from the middle four fifths of them."""
    count = len(days)
    if count < 4 or np.ptp(days) <= _WEEK_DAYS:
        return np.zeros(count, dtype=np.bool_)
    trimmed = max(min(_FEW, count // 4), count // 10)
    middle = np.sort(days)[trimmed:-trimmed]
    return far_from(middle, len(middle), days, few_days=_WRONG_YEAR_DAYS)


def far_from(
    trusted: Floats, requests: float, days: Floats, few_days: float = _MIN_SHARE_OF_DAY
) -> Flags:
    """Marks the `days` that are stray beside these sorted times of this many `requests`.

    Beyond a long gap, as many requests as in `few_days` usual days are stray.
    """
    first, last = trusted[0], trusted[-1]
    min_gap = max(_WEEK_DAYS, 2 * np.diff(trusted).max(initial=0))
    daily = requests / max(last - first, 1)
    today = time.time() / 86_400 + _CLOCK_TOLERANCE_DAYS
    # A log that is itself in the future is a simulation, of which the clock says nothing.
    future = today - last if today > last else np.inf

    def beyond_gap(distance: Floats, *, is_late: bool) -> Flags:
        outside = np.sort(distance[distance > 0])
        gap = np.diff(outside, prepend=0)
        rows = np.flatnonzero(gap > min_gap)
        start, gap, count = outside[rows], gap[rows], len(outside) - rows
        is_stray = (gap > _MAX_GAP_DAYS) | (
            (gap > _LONG_GAP_DAYS) & (count <= max(2 * _FEW, few_days * daily))
        )
        if is_late:
            is_stray |= (start > future) | (count < _MIN_SHARE_OF_DAY * daily)
            if requests >= _MIN_REQUESTS_FOR_PAUSE:
                is_stray |= (count <= _FEW) & (gap > 3 * (last - first))
        return np.asarray(distance >= start[is_stray].min(initial=np.inf))

    return beyond_gap(first - days, is_late=False) | beyond_gap(days - last, is_late=True)
