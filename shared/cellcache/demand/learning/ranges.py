"""Merge the Range requests of one download into one request."""

from dataclasses import replace

import numpy as np

from cellcache.arrays import Flags, Floats
from cellcache.demand.learning.history import RequestLog

# The usual timeout of a session in web analytics. A player may pause for long.
_MAX_PAUSE_DAYS = 30 / (24 * 60)
# Without users, a long pause would chain all viewers of a popular file into one.
_MAX_ANONYMOUS_PAUSE_DAYS = 1 / (24 * 60)


def merge_ranges(log: RequestLog, is_new: Flags, whole_sizes: Floats) -> RequestLog:
    """One user's consecutive ranges of a file at a site become the first, with all their bytes.

    Requests for other files may lie between them, as a player fetches sound and picture in turn.
    Only new rows are merged into others, so a download may go on from one added log to the next.
    `whole_sizes` has each file's size in bytes, or NaN if only a part of it is known.
    """
    if (last_day := log.last_range_day) is None:
        return log
    is_range = ~np.isnan(last_day)
    is_recent = np.fmax(log.day, last_day) >= log.day[is_new.argmax()] - _MAX_PAUSE_DAYS
    rows = np.flatnonzero(is_recent & np.isin(log.file, np.unique(log.file[is_range & is_new])))
    if not rows.size:
        return log
    keys = [log.user, log.file, *([log.place] if log.placing == "site" else [])]
    rows = rows[np.lexsort([key[rows] for key in keys])]
    is_anonymous = log.anonymous_rows()[rows]
    max_pause = np.where(is_anonymous[1:], _MAX_ANONYMOUS_PAUSE_DAYS, _MAX_PAUSE_DAYS)
    pause = log.day[rows[1:]] - last_day[rows[:-1]]
    continues = is_range[rows[1:]] & is_new[rows[1:]] & (pause <= max_pause)
    for key in keys:
        continues &= np.diff(key[rows]) == 0
    is_first = np.append(True, ~continues)
    if log.bytes is not None:
        # A site's requests mix many downloads, so each whole file's worth of bytes is one.
        received = np.nan_to_num(log.bytes[rows])
        before = np.cumsum(received) - received
        before -= before[is_first][np.cumsum(is_first) - 1]
        copies = before // np.nan_to_num(whole_sizes[log.file[rows]], nan=np.inf)
        is_first[1:] |= is_anonymous[1:] & (np.diff(copies) > 0)
        firsts, total = np.flatnonzero(is_first), log.bytes.copy()
        is_known = np.logical_or.reduceat(~np.isnan(log.bytes[rows]), firsts)
        total[rows[firsts]] = np.where(is_known, np.add.reduceat(received, firsts), np.nan)
        log = replace(log, bytes=total)
    if log.size is not None:
        size = log.size.copy()
        size[rows[is_first]] = np.fmax.reduceat(log.size[rows], np.flatnonzero(is_first))
        log = replace(log, size=size)
    last_day = last_day.copy()
    last_day[rows[is_first]] = np.maximum.reduceat(last_day[rows], np.flatnonzero(is_first))
    is_kept = np.ones(len(log), dtype=np.bool_)
    is_kept[rows[~is_first]] = False
    return replace(log, last_range_day=last_day).rows(is_kept)
