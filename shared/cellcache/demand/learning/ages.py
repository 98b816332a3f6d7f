"""How a file's popularity rises and decays with its age, as a factor on its requests' weights.

Decayed counts lag behind a file that is taking off, and overstate one that is fading or was only
seen once. So files are put into classes by their age since the first request and by their number
of requests, both on a logarithmic scale. A class's factor is the ratio of the requests that its
files got in the log's last periods to those that their decayed counts had predicted.
"""

import numpy as np

from cellcache.arrays import Floats
from cellcache.demand.learning.history import RequestLog

_PERIODS = 10
# The classes' edges. Ages are in periods.
_AGES = 2.0 ** np.arange(-2, 9)
_COUNTS = np.array([2, 4, 8])
# A ratio is shrunk toward that of the whole age, and that toward 1, by this many requests.
_PRIOR_REQUESTS = 10


def age_factors(log: RequestLog, half_life_days: float, period_days: float) -> Floats:
    """(files,) For a forecast of the `period_days` after the log's end."""
    files, end = len(log.file_ids), log.day[-1]
    days = end - period_days * np.arange(_PERIODS, -1, -1)
    # In the log's first half, a file's first request says little about its age.
    days = days[days >= (log.day[0] + end) / 2]
    edges = np.searchsorted(log.day, days, side="right")
    first_day = np.full(files, np.inf)
    np.minimum.at(first_day, log.file, log.day)

    shape = len(_AGES) + 1, len(_COUNTS) + 1
    actual, predicted = np.zeros((2, shape[0] * shape[1]))
    counts, decayed, classes = np.zeros(files), np.zeros(files), np.zeros(files, dtype=np.int64)
    for day, start, stop in zip(days, [0, *edges], edges, strict=False):
        file, count = log.file[start:stop], log.count[start:stop]
        if decayed.any():
            known = count * (counts[file] > 0)
            actual += np.bincount(classes[file], known, len(actual))
            predicted += np.bincount(classes, decayed, len(actual)) * known.sum() / decayed.sum()
        counts += np.bincount(file, count, files)
        decayed *= np.exp2(-period_days / half_life_days)
        weights = count * np.exp2((log.day[start:stop] - day) / half_life_days)
        decayed += np.bincount(file, weights, files)
        age = np.searchsorted(_AGES, (day - first_day) / period_days, side="right")
        classes = age * shape[1] + np.searchsorted(_COUNTS, counts, side="right")

    actual, predicted = actual.reshape(shape), predicted.reshape(shape)
    by_age = _ratio(actual.sum(axis=1), predicted.sum(axis=1))[:, np.newaxis]
    return np.asarray((by_age * _ratio(actual, by_age * predicted)).ravel()[classes])


def _ratio(actual: Floats, predicted: Floats) -> Floats:
    return (actual + _PRIOR_REQUESTS) / (predicted + _PRIOR_REQUESTS)
