"""Stand-in cells for a log of positions, until it meets a network."""

import numpy as np

from cellcache.demand.ids import numbered
from cellcache.demand.learning.history import RequestLog

_SIDE_M = 500
_METRES_A_DEGREE = 111_195


def in_squares(log: RequestLog) -> RequestLog:
    """The log with a square of the map as each request's site, unless it has sites."""
    if log.placing == "site":
        return log
    east, north = log.place.T
    if log.placing == "lat and lon":
        east = east * _METRES_A_DEGREE * np.cos(np.radians(np.median(north)))
        north = north * _METRES_A_DEGREE
    column, row = (np.clip(axis // _SIDE_M, -1e9, 1e9).astype(np.int64) for axis in (east, north))
    squares, square = np.unique((column << 32) + row, return_inverse=True)
    return log.at_sites(square.astype(np.int32), numbered(len(squares)))
