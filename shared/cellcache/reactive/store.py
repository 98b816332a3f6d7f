"""The data structures of the simulated caches: a hash table, queues and a heap for each site.

An entry is a file that a site holds or remembers. Each site owns one stretch of the store's arrays,
so memory grows with the caches' contents, and not with sites times files. The first entries of a
stretch are the heads of its queues, which are circular doubly linked lists.
"""

from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cellcache.arrays import Indices, Offsets
from cellcache.compiled import inner_kernel, kernel

Record: TypeAlias = Any
"""An element of a structured array. Kernels get it by reference."""

# GHOST has the files that a site only remembers. SMALL is S3-FIFO's queue for new files.
PINNED, MAIN, SMALL, GHOST = range(4)
QUEUE_COUNT = 4
# The first entry is a queue's head, so its index can stand for no entry.
NONE = 0

_ENTRY = np.dtype(
    [
        ("file", "i4"),
        ("chain", "u4"),  # The next entry in the same hash bucket, or the next free one.
        ("older", "u4"),
        ("newer", "u4"),
        ("size", "f8"),  # In a queue's head, the sum over the queue.
        ("priority", "f8"),
        ("last_used", "i8"),
        ("uses", "i4"),
        ("queue", "i4"),
    ]
)
_HEAP_NODE = np.dtype([("priority", "f8"), ("last_used", "i8"), ("entry", "i8")])
_SITE = np.dtype(
    [
        ("start", "i8"),
        ("length", "i8"),
        ("touched", "i8"),  # The entries from here on have never been used.
        ("count", "i8"),  # The entries in use, with the heads.
        ("free", "i8"),
        ("heap_length", "i8"),
        ("clock", "i8"),
        ("room", "f8"),  # The capacity of the reactive tier.
        ("small_room", "f8"),  # S3-FIFO's limits.
        ("ghost_room", "f8"),
        ("has_evicted", "i8"),
        ("inflation", "f8"),  # GDSF's priority of the last evicted file.
    ]
)
_HEAP_ARITY = 4
_GROWTH = 1.5


class Store(NamedTuple):
    sites: NDArray[Any]
    entries: NDArray[Any]
    buckets: Indices
    heap: NDArray[Any]
    """Empty under a rule that needs no priorities."""

    @classmethod
    def empty(cls, site_count: int, *, has_heap: bool) -> Self:
        sites = np.zeros(site_count, _SITE)
        sites["length"] = sites["touched"] = sites["count"] = QUEUE_COUNT
        store = cls._allocate(sites, has_heap)
        store.entries["older"] = store.entries["newer"] = np.arange(len(store.entries))
        return store

    @classmethod
    def _allocate(cls, sites: NDArray[Any], has_heap: bool) -> Self:
        total = int(sites["length"].sum())
        sites["start"] = np.cumsum(sites["length"]) - sites["length"]
        heap = np.zeros(total if has_heap else 0, _HEAP_NODE)
        return cls(sites, np.zeros(total, _ENTRY), np.zeros(total, np.uint32), heap)

    def copy(self) -> Self:
        # numpy would copy a structured array field by field.
        return type(self)(*(array.view(np.uint8).copy().view(array.dtype) for array in self))

    def with_space_for(self, additions: Offsets) -> Self:
        """This store, or a larger one, in which each site can add this many entries."""
        needed = self.sites["count"] + additions
        if (needed <= self.sites["length"]).all():
            return self
        sites = self.sites.copy()
        sites["length"] = np.maximum(sites["length"], _GROWTH * needed)
        larger = self._allocate(sites, len(self.heap) > 0)
        _move(self, larger)
        return larger


@kernel
def _move(old: Store, new: Store) -> None:
    for number in range(len(old.sites)):
        site = new.sites[number]
        shift = site.start - old.sites[number].start
        if site.free != NONE:
            site.free += shift
        for index in range(site.start, site.start + site.touched):
            new.entries[index] = old.entries[index - shift]
            entry = new.entries[index]
            entry.older += shift
            entry.newer += shift
            if entry.file >= 0 and index >= site.start + QUEUE_COUNT:
                _add_to_bucket(new, site, index)
            elif entry.chain != NONE:
                entry.chain += shift
        for index in range(site.start, site.start + site.heap_length):
            new.heap[index] = old.heap[index - shift]
            new.heap[index].entry += shift


@inner_kernel
def bucket_of(site: Record, file: int) -> int:
    """Multiplicative hashing, scaled to the site's stretch."""
    return int(site.start + ((((file * 0x9E3779B1) & 0xFFFFFFFF) * site.length) >> 32))


@inner_kernel
def find(store: Store, site: Record, file: int) -> int:
    index = store.buckets[bucket_of(site, file)]
    while index != NONE and store.entries[index].file != file:
        index = store.entries[index].chain
    return int(index)


@inner_kernel
def _add_to_bucket(store: Store, site: Record, index: int) -> None:
    bucket = bucket_of(site, store.entries[index].file)
    store.entries[index].chain = store.buckets[bucket]
    store.buckets[bucket] = index


@inner_kernel
def add(store: Store, site: Record, file: int, size: float, queue: int) -> int:
    """Make an entry, as the newest of `queue`."""
    index: int = site.free
    if index == NONE:
        index = site.start + site.touched
        site.touched += 1
    else:
        site.free = store.entries[index].chain
    site.count += 1
    entry = store.entries[index]
    entry.file, entry.size, entry.uses = file, size, 0
    _add_to_bucket(store, site, index)
    _link(store, site, index, queue)
    return index


@inner_kernel
def remove(store: Store, site: Record, index: int) -> None:
    _unlink(store, site, index)
    entry = store.entries[index]
    bucket = bucket_of(site, entry.file)
    before = store.buckets[bucket]
    if before == index:
        store.buckets[bucket] = entry.chain
    else:
        while store.entries[before].chain != index:
            before = store.entries[before].chain
        store.entries[before].chain = entry.chain
    entry.file, entry.chain = -1, site.free
    site.free = index
    site.count -= 1


@inner_kernel
def requeue(store: Store, site: Record, index: int, queue: int) -> None:
    """Make an entry the newest of `queue`."""
    _unlink(store, site, index)
    _link(store, site, index, queue)


@inner_kernel
def oldest(store: Store, site: Record, queue: int) -> int:
    index = store.entries[site.start + queue].newer
    return NONE if index == site.start + queue else int(index)


@inner_kernel
def queue_size(store: Store, site: Record, queue: int) -> float:
    return float(store.entries[site.start + queue].size)


@inner_kernel
def _link(store: Store, site: Record, index: int, queue: int) -> None:
    entry, head = store.entries[index], store.entries[site.start + queue]
    entry.queue, entry.older, entry.newer = queue, head.older, site.start + queue
    store.entries[head.older].newer = index
    head.older = index
    head.size += entry.size


@inner_kernel
def _unlink(store: Store, site: Record, index: int) -> None:
    entry = store.entries[index]
    store.entries[entry.older].newer = entry.newer
    store.entries[entry.newer].older = entry.older
    head = store.entries[site.start + entry.queue]
    # An empty queue has the size 0 exactly, whatever rounding errors it had collected.
    head.size = (
        0.0 if entry.older == entry.newer == site.start + entry.queue else head.size - entry.size
    )


@inner_kernel
def push(store: Store, site: Record, index: int) -> None:
    """Add an entry to the site's heap."""
    entry, at = store.entries[index], site.heap_length
    site.heap_length += 1
    while at > 0:
        parent = (at - 1) // _HEAP_ARITY
        if not _precedes(entry, store.heap[site.start + parent]):
            break
        store.heap[site.start + at] = store.heap[site.start + parent]
        at = parent
    _set_node(store.heap[site.start + at], entry, index)


@inner_kernel
def pop(store: Store, site: Record) -> int:
    """Take the entry of lowest priority from the heap, and among equals the least recently used.

    A hit only raises a priority, so a node is not updated until it reaches the top.
    """
    top = store.heap[site.start]
    while top.last_used != store.entries[top.entry].last_used:
        _replace_top(store, site, store.entries[top.entry], top.entry)
    lowest: int = top.entry
    site.heap_length -= 1
    last = store.heap[site.start + site.heap_length]
    _replace_top(store, site, last, last.entry)
    return lowest


@inner_kernel
def _replace_top(store: Store, site: Record, key: Record, index: int) -> None:
    heap, at = store.heap[site.start :], 0
    while _HEAP_ARITY * at + 1 < site.heap_length:
        child = first = _HEAP_ARITY * at + 1
        for other in range(first + 1, min(first + _HEAP_ARITY, site.heap_length)):
            child = other if _precedes(heap[other], heap[child]) else child
        if not _precedes(heap[child], key):
            break
        heap[at] = heap[child]
        at = child
    _set_node(heap[at], key, index)


@inner_kernel
def _precedes(one: Record, other: Record) -> bool:
    is_older = (one.priority == other.priority) & (one.last_used < other.last_used)
    return bool((one.priority < other.priority) | is_older)


@inner_kernel
def _set_node(node: Record, key: Record, index: int) -> None:
    node.priority, node.last_used, node.entry = key.priority, key.last_used, index
