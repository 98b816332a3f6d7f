"""Find a sudden, lasting change of popularity, before which the log misleads a forecast.

For each recent night, take the files that had been the most popular, and follow their share of the
next period's requests. A change is a fall of that share to well below the least of all earlier
nights. Comparing with those keeps a daily or weekly cycle, or short-lived news, from counting.
"""

import numpy as np

from cellcache.arrays import Flags, Ints
from cellcache.reactive.inputs import ReactiveInputs

_NIGHTS = 16
_MIN_EARLIER_NIGHTS = 5
# The popular files are those that made up this share of the requests in this many periods.
_POPULAR_SHARE, _POPULAR_PERIODS = 0.4, 4
# A change may begin at any of these parts of a period, if enough requests follow.
_PARTS, _MIN_REQUESTS = 8, 200
_FALL = 0.4


def first_row_since_change(inputs: ReactiveInputs) -> int:
    """The log's first row after the latest change, or 0 if there is none."""
    file, day, first_row = inputs.log.file, inputs.log.day, 0
    lowest: list[float] = []
    for night in range(min(_NIGHTS, int(inputs.period_count) - 1), 0, -1):
        since, start, stop = (inputs.rows_before(night + ago) for ago in (_POPULAR_PERIODS, 0, -1))
        since = max(since, first_row)
        cuts = np.linspace(start, stop, _PARTS, endpoint=False, dtype=np.int64)
        if not (cuts := cuts[cuts <= stop - _MIN_REQUESTS]).size or start - since < _MIN_REQUESTS:
            continue
        is_popular = _popular(file[since:start], len(inputs.log.file_ids))
        shares = np.array([is_popular[file[cut:stop]].mean() for cut in cuts])
        limit = _FALL * min(lowest) if len(lowest) >= _MIN_EARLIER_NIGHTS else 0
        if shares.min() >= limit:
            lowest.append(shares.min())
            continue
        cut = int(cuts[np.argmax(shares < limit)])
        # It must last until now. A flash crowd lowers the share, but not the files' own rate.
        last = max(cut, inputs.rows_before(1))
        now, before = is_popular[file[last:]], is_popular[file[since:start]]
        now_days, before_days = day[-1] - day[last - 1], day[start] - day[since]
        if now.mean() < limit and now.sum() * before_days < _FALL * before.sum() * now_days:
            first_row = cut
    return first_row


def _popular(file: Ints, file_count: int) -> Flags:
    counts = np.bincount(file, minlength=file_count)
    # The requests for the files that have at least 0, 1, 2... of them.
    at_least = np.cumsum(np.bincount(counts, counts)[::-1])[::-1]
    return np.asarray(counts >= np.flatnonzero(at_least >= _POPULAR_SHARE * len(file))[-1])
