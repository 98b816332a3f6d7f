"""The eviction rules of a site's reactive tier.

- LRU evicts the least recently used file.
- S3-FIFO (Yang et al., SOSP 2023) puts a new file in a small queue. Two hits there earn it a place
  in the main queue, as does a request soon after its eviction. The details are libCacheSim's.
- GDSF (Cherkasova, 1998) evicts the lowest `inflation + uses / size`. The inflation is the priority
  of the last file evicted before the latest use, so unused files fall behind.
- LFU evicts the file with the fewest requests, including those from before an earlier eviction.
"""

import numpy as np

from cellcache.compiled import inner_kernel
from cellcache.reactive.store import (
    GHOST,
    MAIN,
    NONE,
    SMALL,
    Record,
    Store,
    add,
    oldest,
    pop,
    push,
    queue_size,
    remove,
    requeue,
)

LRU, S3FIFO, GDSF, LFU = range(4)

# Wider than the solver's tolerance, since a queue's size collects rounding errors over a whole log.
_ROOM_TOLERANCE = 1e-9
_SMALL_SHARE, _GHOST_SHARE = 0.1, 0.9
_HITS_FOR_MAIN, _MAX_USES = 2, 3
# As in libCacheSim, so that equal priorities round alike.
_GDSF_SCALE = 1e6


@inner_kernel
def resize(store: Store, site: Record, rule: int, room: float, has_whole_sizes: bool) -> None:
    """Give the reactive tier this capacity, and evict what no longer fits."""
    site.room = room * (1 + _ROOM_TOLERANCE)
    site.small_room, site.ghost_room = room * _SMALL_SHARE, room * _GHOST_SHARE
    if has_whole_sizes:
        site.small_room, site.ghost_room = np.floor(site.small_room), np.floor(site.ghost_room)
    _make_room(store, site, rule, 0.0)


@inner_kernel
def record_use(store: Store, site: Record, rule: int, index: int) -> None:
    entry = store.entries[index]
    site.clock += 1
    entry.last_used = site.clock
    if rule == LRU:
        requeue(store, site, index, MAIN)
    elif rule == S3FIFO:
        entry.uses = min(entry.uses + 1, _MAX_USES)
    else:
        entry.uses += 1
        by_size = site.inflation + entry.uses * _GDSF_SCALE / entry.size
        entry.priority = by_size if rule == GDSF else entry.uses


@inner_kernel
def admit(store: Store, site: Record, rule: int, file: int, size: float, ghost: int) -> None:
    """Offer the cache a file that missed. `ghost` is its entry, if the site remembers it."""
    if rule == S3FIFO:
        if ghost != NONE:
            remove(store, site, ghost)
        if size <= site.small_room:
            _make_room(store, site, rule, size)
            _insert_s3fifo(store, site, file, size, ghost != NONE)
    elif size <= site.room:
        index = ghost
        if ghost == NONE:
            index = add(store, site, file, size, MAIN)
        else:
            requeue(store, site, index, MAIN)
        if rule != LRU:
            record_use(store, site, rule, index)
            push(store, site, index)
        # The new file competes with the others, and may be the one to go.
        _make_room(store, site, rule, 0.0)


@inner_kernel
def _make_room(store: Store, site: Record, rule: int, size: float) -> None:
    while queue_size(store, site, MAIN) + queue_size(store, site, SMALL) + size > site.room:
        if rule == LRU:
            remove(store, site, oldest(store, site, MAIN))
        elif rule == S3FIFO:
            _evict_s3fifo(store, site)
        elif rule == GDSF:
            index = pop(store, site)
            site.inflation = store.entries[index].priority
            remove(store, site, index)
        else:
            requeue(store, site, pop(store, site), GHOST)


@inner_kernel
def _insert_s3fifo(store: Store, site: Record, file: int, size: float, was_ghost: bool) -> None:
    if size == site.small_room and not was_ghost:
        return
    is_filling_up = not site.has_evicted and queue_size(store, site, SMALL) >= site.small_room
    index = add(store, site, file, size, MAIN if was_ghost or is_filling_up else SMALL)
    site.clock += 1
    store.entries[index].last_used = site.clock


@inner_kernel
def _evict_s3fifo(store: Store, site: Record) -> None:
    """Evict one file, unless all of the small queue moves to the main one."""
    site.has_evicted = True
    main_is_over = queue_size(store, site, MAIN) > site.room - site.small_room
    if main_is_over or oldest(store, site, SMALL) == NONE:
        index = oldest(store, site, MAIN)
        while store.entries[index].uses > 0:
            store.entries[index].uses -= 1
            requeue(store, site, index, MAIN)
            index = oldest(store, site, MAIN)
        remove(store, site, index)
        return
    while oldest(store, site, SMALL) != NONE:
        index = oldest(store, site, SMALL)
        if store.entries[index].uses < _HITS_FOR_MAIN:
            requeue(store, site, index, GHOST)
            while queue_size(store, site, GHOST) > site.ghost_room:
                remove(store, site, oldest(store, site, GHOST))
            return
        store.entries[index].uses = 0
        requeue(store, site, index, MAIN)
