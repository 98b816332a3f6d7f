"""Find the requests of an added log whose times lie far from the stored history's.

The forecast weighs requests by their age at the newest one, so a few wrong times would take all the
weight. A log that resumes after an outage is also far from the history, but it is of a usual size.
"""

from datetime import UTC, datetime

import numpy as np

from cellcache.arrays import Flags, Floats
from cellcache.demand.learning.history import RequestLog, to_days

_MIN_GAP_DAYS = 7
_MAX_GAP_DAYS = 5 * 365
_CLOCK_TOLERANCE_DAYS = 2
# Beyond a gap, fewer requests than this share of a usual day's are stray. So are a handful a year
# away, however quiet the usual day is.
_MIN_SHARE_OF_DAY = 0.05
_HANDFUL = 10
_YEAR_DAYS = 365


def stray_rows(added: RequestLog, stored: RequestLog) -> Flags:
    first, last = stored.day[0], stored.day[-1]
    min_gap = max(_MIN_GAP_DAYS, 2 * np.diff(stored.day).max(initial=0))
    daily = float(stored.count.sum(dtype=np.float64)) / max(last - first, 1)
    future = to_days(datetime.now(UTC)) + _CLOCK_TOLERANCE_DAYS - last

    def count_stray(distances: Floats, impossible: float) -> int:
        """How many of the ascending distances from the history, in days, are too far."""
        gaps = np.diff(distances, prepend=0)
        for row in np.flatnonzero(gaps > min_gap).tolist():
            count, gap = len(distances) - row, gaps[row]
            is_few = count < _MIN_SHARE_OF_DAY * daily or (count <= _HANDFUL and gap > _YEAR_DAYS)
            if is_few or gap > _MAX_GAP_DAYS or distances[row] > impossible:
                return int(count)
        return 0

    early = count_stray(first - added.day[added.day < first][::-1], np.inf)
    # A history that is itself in the future is a simulation, of which the clock says nothing.
    late = count_stray(added.day[added.day > last] - last, future if future > 0 else np.inf)
    rows = np.arange(len(added))
    return (rows < early) | (rows >= len(added) - late)
