"""Frequency planning by graph colouring with DSATUR (Brélaz).

Two sites conflict if they are sources of the same region. The site with the most channels ruled out
is coloured next, with the first channel that is free, which keeps the number of channels low.
"""

import heapq
from collections.abc import Sequence
from itertools import combinations, count

import numpy as np

from cellcache.arrays import Ints


def plan_channels(given: Sequence[str | None], sources: Ints) -> tuple[str, ...]:
    """Fill the gaps in `given` (sites,), using the regions' `sources` (regions, K).

    Channels already in use are tried first, and new ones are named "0", "1", ...
    """
    conflicts = _conflict_graph(sources, len(given))
    channels = list(dict.fromkeys(channel for channel in given if channel is not None))
    new_names = (str(number) for number in count() if str(number) not in channels)
    plan = {site: channel for site, channel in enumerate(given) if channel is not None}
    ruled_out = [{plan[other] for other in near if other in plan} for near in conflicts]

    def priority(site: int) -> tuple[int, int, int]:
        return -len(ruled_out[site]), -len(conflicts[site]), site

    queue = sorted(priority(site) for site in range(len(given)) if site not in plan)
    while queue:
        site = heapq.heappop(queue)[-1]
        if site in plan:
            continue
        free = next((channel for channel in channels if channel not in ruled_out[site]), None)
        if free is None:
            channels.append(free := next(new_names))
        plan[site] = free
        for other in conflicts[site]:
            if other not in plan and free not in ruled_out[other]:
                ruled_out[other].add(free)
                heapq.heappush(queue, priority(other))
    return tuple(plan[site] for site in range(len(given)))


def _conflict_graph(sources: Ints, site_count: int) -> list[list[int]]:
    """For each site, the others that it shares a region with."""
    conflicts: list[list[int]] = [[] for _ in range(site_count)]
    ordered = np.sort(sources, axis=1).astype(np.int64)
    pairs: set[int] = set()
    for lower, higher in combinations(ordered.T, 2):
        pairs.update(np.unique(lower * site_count + higher).tolist())
    for pair in pairs:
        low, high = divmod(pair, site_count)
        conflicts[low].append(high)
        conflicts[high].append(low)
    return conflicts
