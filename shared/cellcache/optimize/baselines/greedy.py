"""The lazy greedy algorithm: repeatedly add the pair with the highest gain per unit of size.

It maximises sum_{g, s, f} demand[g, f] * weights[g, s] * (1 if a site of set s holds file f), where
g is a group of requests. By submodularity, a pair's marginal gain only falls as files are placed.
An old gain is therefore an upper bound, and only the top of the heap needs to be evaluated again.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from cellcache.arrays import Flags, Floats, Ints, Offsets, Sparse
from cellcache.compiled import kernel
from cellcache.optimize.constraints import (
    HELD,
    NEW,
    SIZE_TOLERANCE,
    Constraints,
    Limits,
    file_status,
)
from cellcache.optimize.model import Model, Solution
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.rows import Rows

# The monitor is consulted between calls of the kernel.
_ITERATIONS_PER_CALL = 100_000


class _Gains(NamedTuple):
    """The objective as kernels read it. An entry is one non-zero of `weights`."""

    demand: Rows
    members: Rows
    site_entries: Rows
    """(sites, entries) The weights of the sets that a site belongs to, in the order of groups."""
    entry_group: Ints
    entry_set: Ints


class _Candidates(NamedTuple):
    site: Ints
    file: Ints
    is_new: Flags
    bound: Floats
    """Gain per unit of size, when it was last evaluated."""


def greedy_network_utility(model: Model, constraints: Constraints, monitor: Monitor) -> Solution:
    """Lazy greedy on the model's own network utility."""
    coverage, demand = model.coverage, model.point_demand(model.activity)
    return lazy_greedy(demand, coverage.weights, coverage.members, constraints, monitor)


def lazy_greedy(
    demand: Sparse, weights: Sparse, members: Sparse, constraints: Constraints, monitor: Monitor
) -> Solution:
    """`demand` is (groups, files), `weights` (groups, sets) and `members` (sets, sites).

    At the time limit, it returns the files placed so far.
    """
    limits, pinned = Limits.of(constraints), constraints.pinned
    candidates = _shortlist(demand, weights, members, constraints, limits, monitor)
    if candidates is None:
        return Solution(pinned, "time_limit")
    entries = weights.tocoo()
    site_entries = members[entries.col].multiply(entries.data[:, None]).T.tocsr().sorted_indices()
    matrices = Rows.of(demand.sorted_indices()), Rows.of(members), Rows.of(site_entries)
    gains = _Gains(*matrices, entries.row.astype(np.int32), entries.col.astype(np.int32))
    holders = np.zeros(pinned.shape[::-1], dtype=np.bool_)
    holders[pinned.T.nonzero()] = True
    left = np.stack([limits.room, limits.budget]) + SIZE_TOLERANCE * limits.room
    # A sorted array is a valid heap.
    heap = np.argsort(-candidates.bound, kind="stable")
    while len(heap) and not monitor.expired():
        heap = heap[: _iterate(gains, candidates, limits.sizes, heap, holders, left)]
    taken = holders[candidates.file, candidates.site]
    pairs = candidates.site[taken], candidates.file[taken]
    chosen = csr_array((np.ones(taken.sum()), pairs), shape=pinned.shape)
    return Solution(chosen + pinned, "time_limit" if len(heap) else "converged")


def _shortlist(
    demand: Sparse,
    weights: Sparse,
    members: Sparse,
    constraints: Constraints,
    limits: Limits,
    monitor: Monitor,
) -> _Candidates | None:
    """The files that each site could take, by their standalone gain. None if time ran out.

    Only files that a neighbour holds lose gain. So a site is full before it has gone further down
    its ranking than the total capacity of itself and its neighbours.
    """
    by_site = (weights @ members).T.tocsr()
    depths = (members.T @ members).sign() @ constraints.capacity
    parts = []
    for site, depth in enumerate(depths):
        if monitor.expired():
            return None
        groups = slice(by_site.indptr[site], by_site.indptr[site + 1])
        density = by_site.data[groups] @ demand[by_site.indices[groups]] / limits.sizes
        status = file_status(limits, site)
        room = limits.room[site] * (1 + SIZE_TOLERANCE)
        new_room = min(room, limits.budget[site] + SIZE_TOLERANCE * room)
        for kind, most in ((HELD, room), (NEW, new_room)):
            files = np.flatnonzero((status == kind) & (density > 0) & (limits.sizes <= most))
            files = files[np.argsort(-density[files])].astype(np.int32)
            files = files[: np.searchsorted(np.cumsum(limits.sizes[files]), depth + room) + 1]
            count = len(files)
            parts.append(
                (np.full(count, site, np.int32), files, np.full(count, kind == NEW), density[files])
            )
    return _Candidates(*map(np.concatenate, zip(*parts, strict=True)))


@kernel
def _iterate(
    gains: _Gains, pairs: _Candidates, sizes: Floats, heap: Offsets, holders: Flags, left: Floats
) -> int:
    """Run a batch of iterations, and return the heap's new length.

    `holders` is (files, sites). `left` is (2, sites): the remaining room and fill budget.
    """
    count = len(heap)
    for _ in range(_ITERATIONS_PER_CALL):
        if count == 0:
            break
        top = heap[0]
        site, file = pairs.site[top], pairs.file[top]
        size = sizes[file]
        fetched = size if pairs.is_new[top] else 0.0
        density = 0.0
        if size <= left[0, site] and fetched <= left[1, site]:
            density = _marginal_gain(gains, site, file, holders[file]) / size
        if 0 < density < pairs.bound[top]:
            pairs.bound[top] = density
        else:
            if density > 0:
                holders[file, site] = True
                left[0, site] -= size
                left[1, site] -= fetched
            count -= 1
            heap[0] = heap[count]
        _sift_down(heap, count, pairs.bound)
    return count


@kernel
def _marginal_gain(gains: _Gains, site: int, file: int, holds: Flags) -> float:
    demand, members, entries = gains.demand, gains.members, gains.site_entries
    total, group, requested = 0.0, -1, 0.0
    for index in range(entries.start[site], entries.start[site + 1]):
        entry = entries.column[index]
        if gains.entry_group[entry] != group:
            group = gains.entry_group[entry]
            first, stop = demand.start[group], demand.start[group + 1]
            at = first + np.searchsorted(demand.column[first:stop], file)
            requested = demand.value[at] if at < stop and demand.column[at] == file else 0.0
        served = requested * entries.value[index]
        site_set = gains.entry_set[entry]
        for member in range(members.start[site_set], members.start[site_set + 1]):
            if holds[members.column[member]]:
                served = 0.0
        total += served
    return total


@kernel
def _sift_down(heap: Offsets, count: int, keys: Floats) -> None:
    parent, child = 0, 1
    while child < count:
        if child + 1 < count and keys[heap[child + 1]] > keys[heap[child]]:
            child += 1
        if keys[heap[child]] <= keys[heap[parent]]:
            break
        heap[parent], heap[child] = heap[child], heap[parent]
        parent, child = child, 2 * child + 1
