"""What each user gains from each file of a site, while the other sites stay fixed.

A user's utility is then linear in the site's contents x:

    T[u] = constant + sum_p effect[p, u] * x[p]

`effect` is too large to keep for a whole city, so it is built for one site at a time. An *item* is
one of the site's free pairs, counted from its first.
"""

from typing import NamedTuple, Self

import numpy as np

from cellcache.arrays import Floats, Indices, Offsets
from cellcache.compiled import kernel
from cellcache.optimize.placement.smooth_tail import SmoothTail, slope
from cellcache.optimize.requests import Requests, prefetch_profiles
from cellcache.optimize.rows import Rows
from cellcache.optimize.working_set.candidates import Pairs
from cellcache.optimize.working_set.objective import WorkingSet
from cellcache.optimize.working_set.terms import Terms


class Reach(NamedTuple):
    """The requests that each site and each set of sites can serve."""

    requests: Requests
    site_points: Rows
    """(sites, points) With sorted rows."""
    set_points: Rows
    """(sets, points) The model's weights."""
    item_of: Offsets
    """(files,) Scratch space, which is all -1 between calls."""

    @classmethod
    def of(cls, working: WorkingSet) -> Self:
        model = working.model
        by_site, by_set = model.site_weights.T.tocsr(), model.coverage.weights.T.tocsr()
        return cls(model.requests, Rows.of(by_site), Rows.of(by_set), np.full(model.file_count, -1))


class Effects(NamedTuple):
    """Row i has the entries from `start[i]` up to `stop[i]`, one for each user who gains."""

    start: Offsets
    stop: Offsets
    user: Indices
    gain: Floats


@kernel
def request_gains(reach: Reach, pairs: Pairs, terms: Terms, x: Floats, site: int) -> Floats:
    """(the site's points, items) What one request gains if the site holds its file."""
    start, column, _ = reach.site_points
    points = column[start[site] : start[site + 1]]
    first, pinned = pairs.start[site], pairs.first_held[site] - pairs.start[site]
    is_alone = np.empty(pairs.start[site + 1] - first)
    gains = np.zeros((len(points), len(is_alone) - pinned - 1))
    memberships, members, set_points = terms.memberships, terms.members, reach.set_points
    for entry in range(memberships.start[site], memberships.start[site + 1]):
        site_set, k = memberships.column[entry], int(memberships.value[entry])
        low, high = terms.start[site_set], terms.start[site_set + 1]
        is_alone[:] = 1
        for other in range(members.start[site_set + 1] - members.start[site_set]):
            own, theirs = terms.pair[k, low:high], terms.pair[other, low:high]
            for term in range(0 if other == k else len(own)):
                is_alone[np.uint64(own[term] - first)] *= 1 - x[theirs[term]]
        free = is_alone[pinned:]
        for served in range(set_points.start[site_set], set_points.start[site_set + 1]):
            row = gains[np.searchsorted(points, set_points.column[served])]
            weight = set_points.value[served]
            for item in range(len(row)):
                row[item] += weight * free[item]
    return gains


@kernel
def slopes_and_counts(
    reach: Reach, site: int, files: Indices, gains: Floats, tail: SmoothTail, utility: Floats
) -> tuple[Floats, Offsets]:
    """For each item, the smoothed objective's slope, and the number of visits that request it.

    `files` are the items' files, and `gains` come from `request_gains`.
    """
    requests, item_of = reach.requests, reach.item_of
    start, requested, preferences = requests.profiles
    slopes, counts = np.zeros(len(files)), np.zeros(len(files), dtype=np.int64)
    for index, file in enumerate(files):
        item_of[file] = index
    for row in range(len(gains)):
        point = reach.site_points.column[reach.site_points.start[site] + row]
        visit, stop, row_gains = requests.start[point], requests.start[point + 1], gains[row]
        while visit < stop:
            prefetch_profiles(requests, visit)
            profile, weight, visits = requests.profile[visit], 0.0, 0
            while visit < stop and requests.profile[visit] == profile:
                weight += slope(tail, utility, requests.user[visit]) * requests.share[visit]
                visit, visits = visit + 1, visits + 1
            for entry in range(np.uint64(start[profile]), np.uint64(start[profile + 1])):
                if item_of[requested[entry]] >= 0:
                    item = np.uint64(item_of[requested[entry]])
                    slopes[item] += weight * preferences[entry] * row_gains[item]
                    counts[item] += visits
    for file in files:
        item_of[file] = -1
    return slopes, counts


@kernel
def site_effects(
    reach: Reach, site: int, files: Indices, gains: Floats, counts: Offsets, zeros: Floats
) -> Effects:
    """A row for each item, which is empty if its count is 0. `zeros` is scratch space by user."""
    requests, item_of = reach.requests, reach.item_of
    start, requested, preferences = requests.profiles
    first, end, total = np.empty_like(counts), np.empty_like(counts), 0
    for index, file in enumerate(files):
        first[index] = end[index] = total
        total += counts[index]
        item_of[file] = index if counts[index] else -1
    user, gain = np.empty(total, dtype=np.uint32), np.empty(total)
    for row in range(len(gains)):
        point = reach.site_points.column[reach.site_points.start[site] + row]
        visit, stop, row_gains = requests.start[point], requests.start[point + 1], gains[row]
        while visit < stop:
            prefetch_profiles(requests, visit)
            profile, visits = requests.profile[visit], 0
            while visit < stop and requests.profile[visit] == profile:
                visit, visits = visit + 1, visits + 1
            for entry in range(np.uint64(start[profile]), np.uint64(start[profile + 1])):
                if item_of[requested[entry]] >= 0:
                    item = np.uint64(item_of[requested[entry]])
                    value, place = preferences[entry] * row_gains[item], np.uint64(end[item])
                    for each in range(np.uint64(visit - visits), np.uint64(visit)):
                        user[place], gain[place] = requests.user[each], requests.share[each] * value
                        place += np.uint64(gain[place] > 0)
                    end[item] = place
    # A user who visits several of the points gets one entry.
    for index, file in enumerate(files):
        item_of[file], merged = -1, np.uint64(first[index])
        for entry in range(np.uint64(first[index]), np.uint64(end[index])):
            user[merged] = visitor = user[entry]
            merged += np.uint64(zeros[visitor] == 0)
            zeros[visitor] += gain[entry]
        end[index] = merged
        for entry in range(np.uint64(first[index]), merged):
            gain[entry], zeros[user[entry]] = zeros[user[entry]], 0
    return Effects(first, end, user, gain)
