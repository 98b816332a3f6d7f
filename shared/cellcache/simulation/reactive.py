"""LRU and LFU: caches that fill themselves from their misses.

A request is served by the best of its sources that holds the file. The file is fetched and cached
only if none does, so that neighbours don't copy each other. Pins and bans apply, but a fill budget
does not.
"""

from typing import NamedTuple

import numpy as np

from cellcache.arrays import Flags, Floats, Ints, Offsets
from cellcache.compiled import kernel
from cellcache.demand.indexing import row_indices, sum_to_csr
from cellcache.optimize.constraints import Constraints
from cellcache.simulation.routing import MISS, Routing, Slots

_ABSENT, _PINNED, _BANNED = -1, -2, -3
# Wider than the solver's tolerance, since `room` collects rounding errors over the whole log.
_ROOM_TOLERANCE = 1e-9


class _Caches(NamedTuple):
    """An entry is a (site, file) pair that may get cached. A site's cached entries form a heap."""

    start: Offsets
    """(sites + 1,) Where a site's entries begin, and its heap too."""
    file: Ints
    size: Floats
    rank: Offsets
    """The lowest is evicted first."""
    heap_index: Offsets
    """The index in `heap`, or _ABSENT, _PINNED or _BANNED."""
    heap: Offsets
    held: Offsets
    """(sites,) The heap's length."""
    room: Floats


def replay_reactive(routing: Routing, constraints: Constraints, *, by_frequency: bool) -> Slots:
    """Replay the whole log, from empty caches."""
    home_site = routing.home_site[routing.position]
    kept = (home_site >= 0) & (routing.file >= 0)
    shape = constraints.pinned.shape
    entries = sum_to_csr(home_site[kept], routing.file[kept], np.ones(int(kept.sum())), shape)
    entries = (entries + constraints.pinned).sorted_indices()
    site, file = row_indices(entries), entries.indices.astype(np.int32)
    heap_index = np.full(entries.nnz, _ABSENT, dtype=np.int64)
    room = (
        constraints.capacity * (1 + _ROOM_TOLERANCE) - constraints.pinned @ constraints.file_sizes
    )
    if entries.nnz:
        too_large: Flags = constraints.file_sizes[file] > room[site]
        banned = constraints.banned_everywhere[file] | (constraints.banned[site, file] > 0)
        heap_index[banned | too_large] = _BANNED
        heap_index[constraints.pinned[site, file] > 0] = _PINNED
    caches = _Caches(
        start=entries.indptr.astype(np.int64),
        file=file,
        size=constraints.file_sizes[file],
        rank=np.zeros_like(heap_index),
        heap_index=heap_index,
        heap=np.zeros_like(heap_index),
        held=np.zeros(shape[0], dtype=np.int64),
        room=room,
    )
    slots = np.full(len(routing.file), MISS, dtype=np.int16)
    arrays = routing.file, routing.position, routing.sources, routing.home_site
    _replay(caches, *arrays, by_frequency, slots)
    return slots


@kernel
def _replay(
    caches: _Caches,
    files: Ints,
    positions: Ints,
    sources: Ints,
    home_sites: Ints,
    by_frequency: bool,
    slots: Slots,
) -> None:
    for request in range(len(files)):
        site, entry = home_sites[positions[request]], -1
        if site < 0 or files[request] < 0:
            continue
        for slot, source in enumerate(sources[positions[request]]):
            entry = _entry_of(caches, source, files[request]) if source >= 0 else -1
            if entry >= 0 and (
                caches.heap_index[entry] >= 0 or caches.heap_index[entry] == _PINNED
            ):
                site, slots[request] = source, slot
                break
        if slots[request] == MISS:
            entry = _entry_of(caches, site, files[request])
        # One number holds the count of uses and, to break ties, the time of the last.
        uses = caches.rank[entry] // len(files) + 1 if by_frequency else 0
        caches.rank[entry] = uses * len(files) + request
        if caches.heap_index[entry] == _ABSENT:
            caches.held[site] += 1
            caches.room[site] -= caches.size[entry]
            _sift(caches, site, entry, caches.held[site] - 1)
        elif caches.heap_index[entry] >= 0:
            _sift(caches, site, entry, caches.heap_index[entry])
        while caches.room[site] < 0 and caches.held[site] > 0:
            _evict(caches, site)


@kernel
def _entry_of(caches: _Caches, site: int, file: int) -> int:
    first, stop = caches.start[site], caches.start[site + 1]
    entry = first + np.searchsorted(caches.file[first:stop], file)
    return int(entry) if entry < stop and caches.file[entry] == file else -1


@kernel
def _evict(caches: _Caches, site: int) -> None:
    lowest = caches.heap[caches.start[site]]
    caches.held[site] -= 1
    last = caches.heap[caches.start[site] + caches.held[site]]
    _sift(caches, site, last, caches.heap_index[lowest])
    caches.heap_index[lowest] = _ABSENT
    caches.room[site] += caches.size[lowest]


@kernel
def _sift(caches: _Caches, site: int, entry: int, at: int) -> None:
    """Put `entry` into the heap's gap at `at`, and move it up or down to where it belongs."""
    heap, rank = caches.heap[caches.start[site] :], caches.rank
    while True:
        other = (at - 1) // 2
        if at == 0 or rank[heap[other]] <= rank[entry]:
            other = 2 * at + 1
            if other + 1 < caches.held[site] and rank[heap[other + 1]] < rank[heap[other]]:
                other += 1
            if other >= caches.held[site] or rank[heap[other]] >= rank[entry]:
                break
        heap[at] = heap[other]
        caches.heap_index[heap[at]], at = at, other
    heap[at], caches.heap_index[entry] = entry, at
