"""Find each file's most profitable pattern by variable elimination (dynamic programming).

For one file, with x[b] in {0, 1} for each site b, it maximises

    sum_b profit[b] * x[b] + sum_s overlap[s] * (1 if a site of s has x = 1, else 0)

Sites are eliminated one by one. A site's *bucket* is a table over the site and the later sites that
it depends on. The work is exponential only in the largest bucket, which is small on a planar map.
"""

from typing import NamedTuple, Self

import numpy as np

from cellcache.arrays import Flags, Floats, Indices, Offsets, Sparse
from cellcache.compiled import kernel
from cellcache.optimize.rows import Rows, offsets_of


class Buckets(NamedTuple):
    """Bucket k eliminates the site `scope.column[scope.start[k]]`."""

    scope: Rows
    """(buckets, sites) The sites of each bucket, in the order of their elimination."""
    children: Rows
    """(buckets, buckets) The earlier buckets whose results each bucket takes in."""
    first_set: Offsets
    """(buckets + 1,) Bucket k takes in `sets[first_set[k] : first_set[k + 1]]`."""
    sets: Offsets
    members: Rows
    """(len(sets), sites)"""

    @classmethod
    def of(cls, sets: Sparse, weights: Floats, max_sites: int) -> Self:
        """Takes the heaviest sets first, and leaves out any that would make a bucket too large."""
        members = [row.tolist() for row in np.split(sets.indices, sets.indptr[1:-1])]
        by_weight = np.argsort(-weights, kind="stable")
        useful = [s for s in by_weight if weights[s] > 0 and len(members[s]) <= max_sites]
        order = _min_fill_order([members[s] for s in useful], sets.shape[1], 2 * max_sites)
        rank = {site: k for k, site in enumerate(order)}
        scopes = [{k} for k in range(len(order))]
        taken: list[list[int]] = [[] for _ in order]
        for s in useful:
            ranks = {rank[site] for site in members[s]}
            if _join(scopes, ranks, max_sites):
                taken[min(ranks)].append(s)
        children: list[list[int]] = [[] for _ in order]
        for k, scope in enumerate(scopes):
            if len(scope) > 1:
                children[min(scope - {k})].append(k)
        kept = [s for own in taken for s in own]
        return cls(
            scope=_as_rows([[order[k] for k in sorted(scope)] for scope in scopes]),
            children=_as_rows(children),
            first_set=offsets_of([len(own) for own in taken]),
            sets=np.array(kept, dtype=np.int64),
            members=_as_rows([members[s] for s in kept]),
        )

    @property
    def table_size(self) -> int:
        """The most entries in all tables of one file."""
        return int((1 << np.diff(self.scope.start)).sum())


def _as_rows(lists: list[list[int]]) -> Rows:
    column = np.array([item for items in lists for item in items], dtype=np.int64)
    return Rows.of_arrays(offsets_of([len(items) for items in lists]), column, np.ones(len(column)))


def _join(scopes: list[set[int]], ranks: set[int], max_sites: int) -> bool:
    """Add a set to its first site's bucket and to those that follow from it, if all have space."""
    grown = {}
    while not ranks <= scopes[k := min(ranks)]:
        grown[k] = ranks | scopes[k]
        if len(grown[k]) > max_sites:
            return False
        ranks = grown[k] - {k}
    for k, scope in grown.items():
        scopes[k] = scope
    return True


def _min_fill_order(sets: list[list[int]], site_count: int, max_degree: int) -> list[int]:
    """Always eliminate the site with the fewest pairs of neighbours that are not yet adjacent.

    To bound the work, a site with over `max_degree` neighbours goes late and joins none of them.
    """
    near = [{site} for site in range(site_count)]
    for sites in sets:
        for site in sites:
            near[site].update(sites)

    def fill(site: int) -> int:
        if len(near[site]) > max_degree:
            return len(near[site]) ** 2
        return sum(len(near[site] - near[other]) for other in near[site])

    fills, order = {site: fill(site) for site in range(site_count)}, []
    while fills:
        order.append(site := min(fills, key=fills.__getitem__))
        del fills[site]
        neighbours = near[site] - {site}
        for other in neighbours:
            near[other].remove(site)
            if len(neighbours) <= max_degree:
                near[other] |= neighbours
        fills.update({other: fill(other) for other in neighbours})
    return order


@kernel
def best_patterns(
    buckets: Buckets,
    table_size: int,
    profit: Floats,
    overlap: Floats,
    holds: Flags,
    first: int,
    stop: int,
) -> None:
    """Write each file's best pattern to `holds`, which like `profit` has the shape (files, sites).

    `overlap`, of shape (files, len(buckets.sets)), is never negative. An infinite profit
    forces a site's choice. A table has one bit for each open site of its bucket, the first lowest.
    """
    scope, sites = buckets.scope, profit.shape[1]
    tables, index = np.empty(table_size), np.empty(table_size, dtype=np.uint32)
    start, bit = np.zeros(sites + 1, dtype=np.int64), np.zeros(sites, dtype=np.int64)
    for file in range(first, stop):
        is_open, uncovered = _settle(buckets.members, profit[file], overlap[file], holds[file])
        for k in range(sites):
            own, size = scope.column[scope.start[k] : scope.start[k + 1]], 1
            for site in own:
                bit[site] = size * is_open[site]
                size += bit[site]
            start[k + 1] = start[k] + size
            table = tables[start[k] : start[k + 1]]
            table[:] = 0
            for s in range(buckets.first_set[k], buckets.first_set[k + 1]):
                if uncovered[s] > 0:
                    gain, mask = uncovered[s], 0
                    for entry in range(buckets.members.start[s], buckets.members.start[s + 1]):
                        mask |= bit[buckets.members.column[entry]]
                    for pattern in range(size):
                        table[pattern] += gain * (pattern & mask != 0)
            for entry in range(buckets.children.start[k], buckets.children.start[k + 1]):
                child = buckets.children.column[entry]
                shared = scope.column[scope.start[child] + 1 : scope.start[child + 1]]
                _add_result(tables[start[child] :], shared, own, is_open, index, table)
            if is_open[own[0]]:
                _eliminate_first(table, profit[file, own[0]], index)
        # In reverse order, each site looks up its best choice for those of the later sites.
        for k in range(sites - 1, -1, -1):
            own, rest, half = scope.column[scope.start[k] : scope.start[k + 1]], 0, 1
            if is_open[own[0]]:
                for site in own[1:]:
                    rest += half * (is_open[site] and holds[file, site])
                    half += half * is_open[site]
                holds[file, own[0]] = tables[start[k] + half + rest] > 0


@kernel
def _settle(members: Rows, profit: Floats, overlap: Floats, holds: Flags) -> tuple[Flags, Floats]:
    """Decide the sites that gain, or lose, whatever the others do.

    Returns which sites remain open, and the overlaps of the sets that no decided site covers.
    """
    uncovered, most = overlap.copy(), profit.copy()
    for site in range(len(profit)):
        holds[site] = profit[site] >= 0
    for s in range(len(overlap)):
        if overlap[s] > 0:
            for entry in range(members.start[s], members.start[s + 1]):
                if holds[members.column[entry]]:
                    uncovered[s] = 0
            for entry in range(members.start[s], members.start[s + 1]):
                most[members.column[entry]] += uncovered[s]
    is_open = np.empty(len(profit), dtype=np.bool_)
    for site in range(len(profit)):
        is_open[site] = profit[site] < 0 < most[site]
    return is_open, uncovered


@kernel
def _add_result(
    result: Floats, shared: Indices, own: Indices, is_open: Flags, index: Indices, table: Floats
) -> None:
    """Add a table over the open sites of `shared` to one over those of its superset `own`."""
    index[0], size, stride, found = 0, 1, 1, 0
    for site in own:
        is_shared = found < len(shared) and shared[found] == site
        found += is_shared
        if is_open[site]:
            step, lower, upper = np.uint32(stride * is_shared), index[:size], index[size:]
            for pattern in range(size):
                upper[pattern] = lower[pattern] + step
            size, stride = 2 * size, stride + stride * is_shared
    for pattern in range(size):
        table[pattern] += result[index[pattern]]


@kernel
def _eliminate_first(table: Floats, profit: float, choice: Indices) -> None:
    """Maximise over the first site. The values go to the first half, its choices to the second."""
    half = len(table) // 2
    for rest in range(half):
        without, held = table[2 * rest], table[2 * rest + 1] + profit
        table[rest], choice[rest] = max(without, held), held > without
    for rest in range(half):
        table[half + rest] = choice[rest]
