"""Simulate all sites' caches, each with a pinned tier and a reactive tier.

A request is served by the best of its sources that holds the file. The file is fetched and cached
only if none does, so that neighbours don't copy each other. Bans apply, but a fill budget does not.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from cellcache.arrays import Flags, Floats, Indices, Ints, Offsets, Sparse
from cellcache.compiled import inner_kernel, kernel, prefetch
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.rows import Rows, read_only
from cellcache.reactive.eviction import GDSF, LFU, LRU, S3FIFO, admit, record_use, resize
from cellcache.reactive.routing import MISS, Routing, Slots
from cellcache.reactive.store import (
    GHOST,
    MAIN,
    NONE,
    PINNED,
    SMALL,
    Record,
    Store,
    add,
    bucket_of,
    find,
    oldest,
    push,
    queue_size,
    remove,
    requeue,
)
from cellcache.schemas.reactive import Eviction

Rule = Eviction | Literal["lfu"]

_RULES: dict[Rule, int] = {"lru": LRU, "s3fifo": S3FIFO, "gdsf": GDSF, "lfu": LFU}
# Space is reserved for a block of requests at a time, as if all of them would miss.
_MIN_BLOCK = 2**15
_ENTRIES_PER_BLOCK_REQUEST = 4
_LOOKAHEAD = 4


class _Setup(NamedTuple):
    rule: int
    capacity: Floats
    sizes: Floats
    allowed_sizes: Floats
    """(files,) As `sizes`, but infinite for a file that is banned everywhere."""
    banned: Rows
    has_whole_sizes: bool


@dataclass(eq=False)
class Caches:
    """A call takes time in proportion to its input or to the caches' contents."""

    _setup: _Setup
    _store: Store
    _banned_everywhere: Flags

    @classmethod
    def empty(cls, eviction: Rule, constraints: Constraints) -> Self:
        """Caches that hold only the files that `constraints` pins."""
        sizes, rule = read_only(constraints.file_sizes, np.float64), _RULES[eviction]
        setup = _Setup(
            rule=rule,
            capacity=read_only(constraints.capacity, np.float64),
            sizes=sizes,
            allowed_sizes=np.where(constraints.banned_everywhere, np.inf, sizes),
            banned=Rows.of(constraints.banned),
            has_whole_sizes=bool((sizes == np.floor(sizes)).all()),
        )
        store = Store.empty(len(setup.capacity), has_heap=rule in (GDSF, LFU))
        caches = cls(setup, store, constraints.banned_everywhere)
        caches.fill(constraints.pinned, csr_array(constraints.pinned.shape))
        return caches

    @classmethod
    def holding(cls, eviction: Rule, limits: Constraints, pinned: Sparse, recency: Sparse) -> Self:
        """Caches with these two tiers, which are given as `contents` returns them."""
        caches, oldest_first = cls.empty(eviction, limits), recency.copy()
        oldest_first.data = recency.data.max(initial=0) + 1 - recency.data
        caches.fill(pinned, oldest_first)
        return caches

    def copy(self) -> Self:
        return replace(self, _store=self._store.copy())

    def set_sizes(self, sizes: Floats) -> None:
        """Files that are fetched from now on have these sizes. An infinite one is not cached."""
        allowed = np.where(self._banned_everywhere, np.inf, sizes)
        self._setup = self._setup._replace(
            sizes=read_only(sizes, np.float64), allowed_sizes=allowed
        )

    def serve(self, routing: Routing, rows: slice) -> Slots:
        """Play these requests, and return which source served each."""
        file, position = routing.file[rows], routing.position[rows]
        sources, home_site = (
            read_only(of, np.int32) for of in (routing.sources, routing.home_site)
        )
        slots, start = np.full(len(file), MISS, dtype=np.int16), 0
        while start < len(file):
            entries = int(self._store.sites["count"].sum())
            block = slice(start, start + max(_MIN_BLOCK, entries // _ENTRIES_PER_BLOCK_REQUEST))
            requests, counts = _requests_to_play(
                read_only(file[block], np.int32),
                read_only(position[block], np.int32),
                home_site,
                len(self._store.sites),
                # Where sites don't interact, playing one at a time keeps it in the CPU's cache.
                sources.shape[1] == 1,
            )
            self._store = self._store.with_space_for(counts)
            _serve(self._store, self._setup, requests, sources, home_site, slots[block])
            start = block.stop
        return slots

    def fill(self, pinned: Sparse, prefill: Sparse) -> Sparse:
        """Apply a plan, and return (sites, files) with ones at the files that were fetched.

        The pinned tier becomes exactly `pinned`, and a file that loses its pin is dropped. The
        reactive tier gets the remaining room. Each site then requests its files of `prefill` from
        its own cache, in ascending order of their values.
        """
        pins, requests = _without_zeros(pinned), _without_zeros(prefill)
        self._store = self._store.with_space_for(np.diff(pins.start) + np.diff(requests.start))
        fetched = _fill(self._store, self._setup, pins, requests)
        return Rows.of_arrays(*fetched, np.ones(len(fetched[1]))).to_sparse(pinned.shape[1])

    def contents(self) -> tuple[Sparse, Sparse]:
        """The pinned tier and the reactive tier, both (sites, files).

        The first holds ones. The second holds 1 at a site's most recently used file, 2 at the next,
        and so on. Its indices are in that order too, and thus not sorted.
        """
        shape = len(self._setup.capacity), len(self._setup.sizes)
        pinned = csr_array(_list_queues(self._store, PINNED, PINNED, False), shape=shape)
        by_clock = self._setup.rule != LRU
        reactive = csr_array(_list_queues(self._store, MAIN, SMALL, by_clock), shape=shape)
        return pinned.sign().sorted_indices(), reactive


def _without_zeros(matrix: Sparse) -> Rows:
    if not matrix.data.all():
        matrix = matrix.copy()
        matrix.eliminate_zeros()
    return Rows.of(matrix)


@kernel
def _requests_to_play(
    files: Ints, positions: Ints, home_site: Ints, site_count: int, by_site: bool
) -> tuple[Ints, Offsets]:
    """The row, file and position of each request that a cache could serve, and sites' counts."""
    counts = np.zeros(site_count, np.int64)
    for row in range(len(files)):
        if files[row] >= 0 and home_site[positions[row]] >= 0:
            counts[home_site[positions[row]]] += 1
    requests = np.empty((counts.sum(), 3), np.int32)
    next_place = np.cumsum(counts) - counts
    for row in range(len(files)):
        if files[row] >= 0 and home_site[positions[row]] >= 0:
            group = home_site[positions[row]] if by_site else 0
            at = next_place[group]
            requests[at, 0], requests[at, 1], requests[at, 2] = row, files[row], positions[row]
            next_place[group] += 1
    return requests, counts


@inner_kernel
def _serve(
    store: Store, setup: _Setup, requests: Ints, sources: Ints, home_site: Ints, slots: Slots
) -> None:
    for at in range(len(requests)):
        if at + 2 * _LOOKAHEAD < len(requests):
            _prefetch(
                store, setup, sources, requests[at + _LOOKAHEAD], requests[at + 2 * _LOOKAHEAD]
            )
        row, file, position = requests[at, 0], requests[at, 1], requests[at, 2]
        home, ghost = home_site[position], NONE
        for slot in range(sources.shape[1]):
            source = sources[position, slot]
            if source < 0:
                break
            index = find(store, store.sites[source], file)
            if _hits(store, store.sites[source], setup.rule, index):
                slots[row] = slot
                break
            ghost = index if source == home else ghost
        if slots[row] == MISS:
            _keep(store, setup, home, file, ghost)


@inner_kernel
def _prefetch(store: Store, setup: _Setup, sources: Ints, soon: Ints, later: Ints) -> None:
    """Load the hash buckets of one coming request, and the entries of a nearer one."""
    prefetch(setup.allowed_sizes, later[1])
    for slot in range(sources.shape[1]):
        prefetch(store.buckets, bucket_of(store.sites[sources[later[2], slot]], later[1]))
        bucket = bucket_of(store.sites[sources[soon[2], slot]], soon[1])
        prefetch(store.entries, store.buckets[bucket])


@inner_kernel
def _hits(store: Store, site: Record, rule: int, index: int) -> bool:
    """Request what `find` returned."""
    if index == NONE or store.entries[index].queue == GHOST:
        return False
    if store.entries[index].queue != PINNED:
        record_use(store, site, rule, index)
    return True


@inner_kernel
def _keep(store: Store, setup: _Setup, number: int, file: int, ghost: int) -> None:
    banned = setup.banned.column[setup.banned.start[number] : setup.banned.start[number + 1]]
    at = np.searchsorted(banned, file)
    if at == len(banned) or banned[at] != file:
        admit(store, store.sites[number], setup.rule, file, setup.allowed_sizes[file], ghost)


@kernel
def _fill(store: Store, setup: _Setup, pins: Rows, prefill: Rows) -> tuple[Offsets, Indices]:
    start = np.zeros(len(store.sites) + 1, np.int64)
    fetched = np.empty(len(pins.column) + len(prefill.column), np.uint32)
    for number in range(len(store.sites)):
        pinned = pins.column[pins.start[number] : pins.start[number + 1]]
        count = start[number] + _pin(store, setup, number, pinned, fetched[start[number] :])
        row = slice(prefill.start[number], prefill.start[number + 1])
        files = prefill.column[row][np.argsort(prefill.value[row], kind="mergesort")]
        start[number + 1] = count + _prefill(store, setup, number, files, fetched[count:])
    return start, fetched[: start[-1]]


@inner_kernel
def _pin(store: Store, setup: _Setup, number: int, files: Indices, fetched: Indices) -> int:
    """Replace a site's pinned tier. List what it fetches in `fetched`, and return how many."""
    site, count, leaves_heap = store.sites[number], 0, False
    for file in files:
        index = find(store, site, file)
        if index == NONE or store.entries[index].queue == GHOST:
            fetched[count] = file
            count += 1
        if index == NONE:
            add(store, site, file, setup.sizes[file], PINNED)
        else:
            leaves_heap |= site.heap_length > 0 and store.entries[index].queue == MAIN
            requeue(store, site, index, PINNED)
    # The files that lose their pin are now those before the first of `files`.
    first = find(store, site, files[0]) if len(files) else NONE
    while oldest(store, site, PINNED) != first:
        remove(store, site, oldest(store, site, PINNED))
    if leaves_heap:
        site.heap_length, index = 0, store.entries[site.start + MAIN].newer
        while index != site.start + MAIN:
            push(store, site, index)
            index = store.entries[index].newer
    room = max(setup.capacity[number] - queue_size(store, site, PINNED), 0.0)
    resize(store, site, setup.rule, room, setup.has_whole_sizes)
    return count


@inner_kernel
def _prefill(store: Store, setup: _Setup, number: int, files: Indices, fetched: Indices) -> int:
    site, count = store.sites[number], 0
    for file in files:
        index = find(store, site, file)
        if not _hits(store, site, setup.rule, index):
            _keep(store, setup, number, file, index)
            fetched[count] = file
            count += 1
    return count


@kernel
def _list_queues(
    store: Store, first_queue: int, last_queue: int, by_clock: bool
) -> tuple[Floats, Ints, Offsets]:
    """The CSR arrays of these queues, ranked from the newest or from the most recently used."""
    total = 0
    for site in store.sites:
        total += site.count
    rank, files, age = np.empty(total), np.empty(total, np.int32), np.empty(total, np.int64)
    start, at = np.zeros(len(store.sites) + 1, np.int64), 0
    for number, site in enumerate(store.sites):
        for head in range(site.start + first_queue, site.start + last_queue + 1):
            index = store.entries[head].older
            while index != head:
                entry = store.entries[index]
                rank[at], files[at] = at - start[number] + 1, entry.file
                age[at] = site.clock - entry.last_used
                at, index = at + 1, entry.older
        start[number + 1] = at
        if by_clock:
            row = files[start[number] : at]
            for place, file in enumerate(
                row[np.argsort(age[start[number] : at], kind="mergesort")]
            ):
                row[place] = file
    return rank[:at], files[:at], start
