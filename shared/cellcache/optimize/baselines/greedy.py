"""Lazy greedy placement: again and again, the site and file that add most for their size.

A file's gain at a site only falls as other sites take the file. An old gain is therefore a bound,
and only the pair on top of the heap needs valuing again.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from cellcache.arrays import Flags, Floats, Ints, Offsets, Sparse
from cellcache.compiled import kernel
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.knapsack import ROUNDING
from cellcache.optimize.limits import HELD, NEW, Limits, file_status
from cellcache.optimize.model import Model
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.rows import Rows
from cellcache.optimize.solution import Solution
from cellcache.optimize.spot_demand import spot_demand

_TURNS_PER_CALL = 100_000


class _Gains(NamedTuple):
    """An entry is one weight of a group of requests on a set of sites."""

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
    """Gain per unit of size, when it was last valued."""


def greedy_network_utility(model: Model, constraints: Constraints, monitor: Monitor) -> Solution:
    """Lazy greedy on the model's own network utility."""
    coverage, demand = model.coverage, spot_demand(model, model.activity)
    return lazy_greedy(demand, coverage.weights, coverage.members, constraints, monitor)


def lazy_greedy(
    demand: Sparse, weights: Sparse, members: Sparse, constraints: Constraints, monitor: Monitor
) -> Solution:
    """Maximise the sum of `demand[g, f] * weights[g, s]` over the sets s that hold file f.

    `demand` is groups x files, `weights` groups x sets and `members` sets x sites. Every
    constraint is honoured. At the time limit, the files placed so far are the answer.
    """
    limits, pinned = Limits.of(constraints), constraints.pinned
    candidates = _shortlist(demand, weights, members, constraints, limits, monitor)
    if candidates is None:
        return Solution(pinned, "time_limit")
    gains = _gains_of(demand.sorted_indices(), weights, members)
    holders = np.zeros(pinned.shape[::-1], dtype=np.bool_)
    holders[pinned.T.nonzero()] = True
    left = np.stack([limits.room, limits.budget]) + ROUNDING * limits.room
    # Sorted is a heap already.
    heap = np.argsort(-candidates.bound, kind="stable")
    while len(heap) and not monitor.expired():
        heap = heap[: _take_turns(gains, candidates, limits.sizes, heap, holders, left)]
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
    """Each site's files by their gain in an empty network, as far down as greed can get.

    Only the files that a neighbour holds lose gain. So a site is full before it has passed over
    as much as it and all its neighbours can hold. None if time ran out.
    """
    reach = (weights @ members).T.tocsr()
    depths = (members.T @ members).sign() @ constraints.capacity
    parts = []
    for site, depth in enumerate(depths):
        if monitor.expired():
            return None
        groups = slice(reach.indptr[site], reach.indptr[site + 1])
        density = reach.data[groups] @ demand[reach.indices[groups]] / limits.sizes
        status = file_status(limits, site)
        room = limits.room[site] * (1 + ROUNDING)
        for kind, most in ((HELD, room), (NEW, min(room, limits.budget[site] + ROUNDING * room))):
            files = np.flatnonzero((status == kind) & (density > 0) & (limits.sizes <= most))
            files = _leading(files, density, limits.sizes, depth + room).astype(np.int32)
            count = len(files)
            parts.append(
                (np.full(count, site, np.int32), files, np.full(count, kind == NEW), density[files])
            )
    return _Candidates(*map(np.concatenate, zip(*parts, strict=True)))


def _leading(files: Offsets, density: Floats, sizes: Floats, depth: float) -> Offsets:
    """The densest `files`, up to a total size of `depth`."""
    ranked = files[np.argsort(-density[files])]
    return ranked[: np.searchsorted(np.cumsum(sizes[ranked]), depth) + 1]


def _gains_of(demand: Sparse, weights: Sparse, members: Sparse) -> _Gains:
    entries = weights.tocoo()
    site_entries = members[entries.col].multiply(entries.data[:, None]).T.tocsr().sorted_indices()
    return _Gains(
        demand=Rows.of(demand),
        members=Rows.of(members),
        site_entries=Rows.of(site_entries),
        entry_group=entries.row.astype(np.int32),
        entry_set=entries.col.astype(np.int32),
    )


@kernel
def _take_turns(
    gains: _Gains, pairs: _Candidates, sizes: Floats, heap: Offsets, holders: Flags, left: Floats
) -> int:
    """Work on the heap for a while, and return its new length.

    `holders` is files x sites, and `left` each site's room and its fill budget.
    """
    count = len(heap)
    for _ in range(_TURNS_PER_CALL):
        if count == 0:
            break
        top = heap[0]
        site, file = pairs.site[top], pairs.file[top]
        size = sizes[file]
        fetched = size if pairs.is_new[top] else 0.0
        density = 0.0
        if size <= left[0, site] and fetched <= left[1, site]:
            density = _gain(gains, site, file, holders[file]) / size
        if 0 < density < pairs.bound[top]:
            pairs.bound[top] = density
        else:
            if density > 0:
                holders[file, site] = True
                left[0, site] -= size
                left[1, site] -= fetched
            count -= 1
            heap[0] = heap[count]
        _sink_top(heap, count, pairs.bound)
    return count


@kernel
def _gain(gains: _Gains, site: int, file: int, holds: Flags) -> float:
    demand, members, entries = gains.demand, gains.members, gains.site_entries
    total, group, wanted = 0.0, -1, 0.0
    for index in range(entries.start[site], entries.start[site + 1]):
        entry = entries.column[index]
        if gains.entry_group[entry] != group:
            group = gains.entry_group[entry]
            first, stop = demand.start[group], demand.start[group + 1]
            place = first + np.searchsorted(demand.column[first:stop], file)
            wanted = demand.value[place] if place < stop and demand.column[place] == file else 0.0
        served = wanted * entries.value[index]
        site_set = gains.entry_set[entry]
        for member in range(members.start[site_set], members.start[site_set + 1]):
            if holds[members.column[member]]:
                served = 0.0
        total += served
    return total


@kernel
def _sink_top(heap: Offsets, count: int, keys: Floats) -> None:
    parent, child = 0, 1
    while child < count:
        if child + 1 < count and keys[heap[child + 1]] > keys[heap[child]]:
            child += 1
        if keys[heap[child]] <= keys[heap[parent]]:
            break
        heap[parent], heap[child] = heap[child], heap[parent]
        parent, child = child, 2 * child + 1
