"""Merge the Range requests of one download into one request."""

from dataclasses import replace

import numpy as np

from cellcache.arrays import Flags
from cellcache.demand.learning.history import RequestLog

# The usual timeout of a session in web analytics. A player may pause for long.
_MAX_PAUSE_DAYS = 30 / (24 * 60)
# Without users, a long pause would chain all viewers of a popular file into one.
_MAX_ANONYMOUS_PAUSE_DAYS = 1 / (24 * 60)


def merge_ranges(log: RequestLog, is_range: Flags, is_size_exact: Flags) -> RequestLog:
    """One user's consecutive ranges of a file at a site become the first, with all their bytes.

    Requests for other files may lie between them, as a player fetches sound and picture in turn.
    """
    rows = np.flatnonzero(np.isin(log.file, np.unique(log.file[is_range])))
    if not rows.size:
        return log
    keys = [log.user, log.file, *([log.place] if log.placing == "site" else [])]
    rows = rows[np.lexsort([key[rows] for key in keys])]
    is_anonymous = log.anonymous_rows()[rows]
    max_pause = np.where(is_anonymous[1:], _MAX_ANONYMOUS_PAUSE_DAYS, _MAX_PAUSE_DAYS)
    continues = is_range[rows[1:]] & is_range[rows[:-1]] & (np.diff(log.day[rows]) <= max_pause)
    for key in keys:
        continues &= np.diff(key[rows]) == 0
    is_first = np.append(True, ~continues)
    if log.bytes is not None:
        received = np.nan_to_num(log.bytes[rows])
        if log.size is not None:
            # A site's requests mix many downloads, so each whole file's worth of bytes is one.
            before = np.cumsum(received) - received
            before -= before[is_first][np.cumsum(is_first) - 1]
            copies = before // np.where(is_size_exact[rows], log.size[rows], np.inf)
            is_first[1:] |= is_anonymous[1:] & (np.diff(copies) > 0)
        firsts, total = np.flatnonzero(is_first), log.bytes.copy()
        is_known = np.logical_or.reduceat(~np.isnan(log.bytes[rows]), firsts)
        total[rows[firsts]] = np.where(is_known, np.add.reduceat(received, firsts), np.nan)
        log = replace(log, bytes=total)
    is_kept = np.ones(len(log), dtype=np.bool_)
    is_kept[rows[~is_first]] = False
    return log.rows(is_kept)
