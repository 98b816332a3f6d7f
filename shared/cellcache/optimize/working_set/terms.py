"""Find where neighbouring sites overlap, and which of them can be updated in parallel.

A term t is a file f and a set of sites s, at least two of which have f as a candidate:

    overlap[t] = sum_i weights[i, s] * demand[i, f]
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from cellcache.arrays import Floats, Indices, Ints, Offsets, Sparse
from cellcache.compiled import check_before, in_parallel, is_worth_splitting, kernel
from cellcache.optimize.model import Model
from cellcache.optimize.rows import Rows, offsets_of
from cellcache.optimize.working_set.candidates import Pairs


class Terms(NamedTuple):
    """Set s has the terms from `start[s]` up to `start[s + 1]`."""

    start: Offsets
    file: Indices
    pair: Indices
    """(largest set, terms) Row k holds the pair of the term's file and the set's k-th site."""
    overlap: Floats
    """(terms,) Filled in by `WorkingSet.set_weights`."""
    members: Rows
    """(sets, sites)"""
    memberships: Rows
    """(sites, sets) The site's position k in each of its sets."""


class Colouring:
    """A greedy colouring of a matrix's rows, such that rows of one colour share no column.

    Working through the colours in turn gives the same result on any number of threads.
    """

    def __init__(self, matrix: Sparse) -> None:
        colour = _greedy_colours(Rows.of(matrix), Rows.of(matrix.T.tocsr()))
        self._order = np.argsort(colour, kind="stable")
        self._classes = np.split(self._order, np.cumsum(np.bincount(colour))[:-1])

    def run(self, work: Callable[[Offsets], object], cost: float) -> None:
        """Call `work` on batches of rows, so that it sees each row once."""
        check_before(cost)
        if not is_worth_splitting(cost / len(self._classes)):
            work(self._order)
            return
        for rows in self._classes:
            check_before(cost)
            on_slice = partial(lambda rows, first, stop: work(rows[first:stop]), rows)
            in_parallel(on_slice, len(rows), cost * len(rows) / len(self._order))


class Topology:
    """How demand points, sets and sites are connected. All working sets of a model share it."""

    def __init__(self, model: Model) -> None:
        members = model.coverage.members
        positions = members.copy()
        positions.data = np.arange(members.nnz) - members.indptr[members.tocoo().row]
        self.model = model
        self.members, self.memberships = Rows.of(members), Rows.of(positions.T.tocsr())
        self.largest_set = int(np.diff(members.indptr).max(initial=1))
        self.set_weights = Rows.of(model.coverage.weights)
        self.site_weights = Rows.of(model.site_weights)
        self.point_colouring = Colouring(model.site_weights)
        self.site_colouring = Colouring(members.T.tocsr())

    @cached_property
    def site_group(self) -> Ints:
        """(sites,) Connected components: sites of different groups serve no common cell."""
        model, serves = self.model, self.model.site_weights.tocoo()
        edges = serves.data, (serves.row // model.link_count, serves.col)
        graph = csr_array(edges, shape=(model.site_count, model.site_count))
        return np.asarray(connected_components(graph, directed=False)[1])

    @cached_property
    def set_group(self) -> Ints:
        return self.site_group[self.members.column[self.members.start[:-1]]]

    @property
    def group_count(self) -> int:
        return int(self.site_group.max()) + 1


def find_terms(topology: Topology, pairs: Pairs) -> Terms:
    counts = np.zeros(len(topology.members.start) - 1, dtype=np.int64)
    cost = 2 * len(topology.members.column) * len(pairs.file) / len(pairs.room)
    # The terms are the solver's largest arrays, so one pass counts them and a second fills them.
    for _ in range(2):
        start = offsets_of(counts)
        terms = Terms(
            start=start,
            file=np.empty(start[-1], dtype=np.uint32),
            pair=np.empty((topology.largest_set, start[-1]), dtype=np.uint32),
            overlap=np.zeros(start[-1]),
            members=topology.members,
            memberships=topology.memberships,
        )
        scan = partial(_scan_sets, pairs, terms, topology.model.file_count, counts)
        in_parallel(scan, len(counts), cost)
    return terms


@kernel
def _scan_sets(
    pairs: Pairs, terms: Terms, file_count: int, counts: Offsets, first: int, stop: int
) -> None:
    """Count each set's terms, and write them if `terms` has space for them."""
    seen, found = np.zeros(file_count, dtype=np.uint8), np.empty(file_count + 1, dtype=np.uint32)
    pair_of = np.zeros(file_count, dtype=np.uint32)
    members = terms.members
    for site_set in range(first, stop):
        sites = members.column[members.start[site_set] : members.start[site_set + 1]]
        if len(sites) < 2:
            continue
        count = 0
        for site in sites:
            for file in pairs.file[pairs.start[site] : pairs.start[site + 1] - 1]:
                # A file stays in `found` only the second time it is seen. This needs no branch.
                found[np.uint64(count)] = file
                count += seen[file] == 1
                seen[file] = min(seen[file] + 1, 2)
        counts[site_set] = count
        low = terms.start[site_set]
        space = terms.start[site_set + 1] - low
        for term in range(space):
            terms.file[low + term] = found[term]
        for k in range(len(sites)):
            sentinel = pairs.start[sites[k] + 1] - 1
            for file in found[:space]:
                pair_of[file] = sentinel
            for pair in range(np.uint64(pairs.start[sites[k]]), np.uint64(sentinel)):
                pair_of[pairs.file[pair]] = pair
                seen[pairs.file[pair]] = 0
            written = terms.pair[k, low : low + space]
            for term in range(space):
                written[term] = pair_of[found[term]]


@kernel
def _greedy_colours(matrix: Rows, transposed: Rows) -> Offsets:
    count = len(matrix.start) - 1
    colour, taken_for = np.zeros(count, dtype=np.int64), np.zeros(count + 1, dtype=np.int64)
    for row in range(count):
        for column in matrix.column[matrix.start[row] : matrix.start[row + 1]]:
            for other in transposed.column[transposed.start[column] : transposed.start[column + 1]]:
                if other < row:
                    taken_for[colour[other]] = row + 1
        while taken_for[colour[row]] == row + 1:
            colour[row] += 1
    return colour
