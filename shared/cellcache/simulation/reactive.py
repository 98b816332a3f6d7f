"""LRU and LFU: caches that fill themselves from their misses.

A request is served by the best cache in reach that holds its file. Only if none does is the file
fetched and kept, so that neighbours don't copy each other. Pins and bans hold; a fill budget
has no meaning here.
"""

from typing import NamedTuple

import numpy as np

from cellcache.arrays import Flags, Floats, Ints, Offsets
from cellcache.compiled import kernel
from cellcache.demand.indexing import row_indices, sum_to_csr
from cellcache.optimize.constraints import Constraints
from cellcache.simulation.reach import MISS, Reach, Slots

_ABSENT, _PINNED, _BANNED = -1, -2, -3
_ROUNDING = 1e-9


class _Caches(NamedTuple):
    """An entry is a site and a file that it may come to hold. Each site's held ones form a heap."""

    start: Offsets
    """(sites + 1,) Where a site's entries begin, and its heap too."""
    file: Ints
    size: Floats
    rank: Offsets
    """The lowest is evicted first."""
    position: Offsets
    """In `heap`, or one of the three states below 0."""
    heap: Offsets
    held: Offsets
    """(sites,) The heap's length."""
    room: Floats


def play_reactive(reach: Reach, constraints: Constraints, *, by_frequency: bool) -> Slots:
    """Play the whole log, from empty caches."""
    keeper = reach.keeper[reach.standpoint]
    kept = (keeper >= 0) & (reach.file >= 0)
    shape = constraints.pinned.shape
    entries = sum_to_csr(keeper[kept], reach.file[kept], np.ones(int(kept.sum())), shape)
    entries = (entries + constraints.pinned).sorted_indices()
    site, file = row_indices(entries), entries.indices.astype(np.int32)
    position = np.full(entries.nnz, _ABSENT, dtype=np.int64)
    room = constraints.capacity * (1 + _ROUNDING) - constraints.pinned @ constraints.file_sizes
    if entries.nnz:
        too_large: Flags = constraints.file_sizes[file] > room[site]
        banned = constraints.banned_everywhere[file] | (constraints.banned[site, file] > 0)
        position[banned | too_large] = _BANNED
        position[constraints.pinned[site, file] > 0] = _PINNED
    caches = _Caches(
        start=entries.indptr.astype(np.int64),
        file=file,
        size=constraints.file_sizes[file],
        rank=np.zeros_like(position),
        position=position,
        heap=np.zeros_like(position),
        held=np.zeros(shape[0], dtype=np.int64),
        room=room,
    )
    slots = np.full(len(reach.file), MISS, dtype=np.int16)
    _play(caches, reach.file, reach.standpoint, reach.sources, reach.keeper, by_frequency, slots)
    return slots


@kernel
def _play(
    caches: _Caches,
    files: Ints,
    standpoints: Ints,
    sources: Ints,
    keepers: Ints,
    by_frequency: bool,
    slots: Slots,
) -> None:
    for request in range(len(files)):
        site, entry = keepers[standpoints[request]], -1
        if site < 0 or files[request] < 0:
            continue
        for slot, source in enumerate(sources[standpoints[request]]):
            entry = _entry_of(caches, source, files[request]) if source >= 0 else -1
            if entry >= 0 and (caches.position[entry] >= 0 or caches.position[entry] == _PINNED):
                site, slots[request] = source, slot
                break
        if slots[request] == MISS:
            entry = _entry_of(caches, site, files[request])
        # One number holds the count of uses and, to break ties, the time of the last.
        uses = caches.rank[entry] // len(files) + 1 if by_frequency else 0
        caches.rank[entry] = uses * len(files) + request
        if caches.position[entry] == _ABSENT:
            caches.held[site] += 1
            caches.room[site] -= caches.size[entry]
            _settle(caches, site, entry, caches.held[site] - 1)
        elif caches.position[entry] >= 0:
            _settle(caches, site, entry, caches.position[entry])
        while caches.room[site] < 0 and caches.held[site] > 0:
            _evict(caches, site)


@kernel
def _entry_of(caches: _Caches, site: int, file: int) -> int:
    low, stop = caches.start[site], caches.start[site + 1]
    high = stop
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if caches.file[middle] < file else (low, middle)
    return low if low < stop and caches.file[low] == file else -1


@kernel
def _evict(caches: _Caches, site: int) -> None:
    lowest = caches.heap[caches.start[site]]
    caches.held[site] -= 1
    _settle(
        caches, site, caches.heap[caches.start[site] + caches.held[site]], caches.position[lowest]
    )
    caches.position[lowest] = _ABSENT
    caches.room[site] += caches.size[lowest]


@kernel
def _settle(caches: _Caches, site: int, entry: int, at: int) -> None:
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
        caches.position[heap[at]], at = at, other
    heap[at], caches.position[entry] = entry, at
