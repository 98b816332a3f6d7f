"""A channel for each site that has none."""

import heapq
from collections.abc import Sequence
from itertools import combinations, count

import numpy as np

from cellcache.arrays import Ints


def plan_channels(given: Sequence[str | None], sources: Ints) -> tuple[str, ...]:
    """Fill the gaps in `given`, so that no such site shares a channel with another of its region.

    Channels already in use come first, and new ones are named "0", "1", ... The site with the most
    channels ruled out goes next (Brélaz's DSATUR), which keeps their number low.
    """
    rivals = _rivals(sources, len(given))
    palette = list(dict.fromkeys(channel for channel in given if channel is not None))
    new_names = (str(number) for number in count() if str(number) not in palette)
    plan = {site: channel for site, channel in enumerate(given) if channel is not None}
    ruled_out = [{plan[rival] for rival in near if rival in plan} for near in rivals]

    def urgency(site: int) -> tuple[int, int, int]:
        return -len(ruled_out[site]), -len(rivals[site]), site

    queue = sorted(urgency(site) for site in range(len(given)) if site not in plan)
    while queue:
        site = heapq.heappop(queue)[-1]
        if site in plan:
            continue
        free = next((channel for channel in palette if channel not in ruled_out[site]), None)
        if free is None:
            palette.append(free := next(new_names))
        plan[site] = free
        for rival in rivals[site]:
            if rival not in plan and free not in ruled_out[rival]:
                ruled_out[rival].add(free)
                heapq.heappush(queue, urgency(rival))
    return tuple(plan[site] for site in range(len(given)))


def _rivals(sources: Ints, site_count: int) -> list[list[int]]:
    """For each site, the others that it shares a region with."""
    rivals: list[list[int]] = [[] for _ in range(site_count)]
    ordered = np.sort(sources, axis=1).astype(np.int64)
    pairs: set[int] = set()
    for lower, higher in combinations(ordered.T, 2):
        pairs.update(np.unique(lower * site_count + higher).tolist())
    for pair in pairs:
        low, high = divmod(pair, site_count)
        rivals[low].append(high)
        rivals[high].append(low)
    return rivals
