"""Where neighbouring sites consider the same file.

A term is one file and one set of sites, at least two of which consider that file.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellcache.arrays import Indices, Offsets
from cellcache.compiled import in_parts, kernel
from cellcache.optimize.model import Model
from cellcache.optimize.rows import Rows, offsets_of
from cellcache.optimize.working_set.candidates import Pairs
from cellcache.optimize.working_set.rounds import Rounds


class Terms(NamedTuple):
    """Set s has the terms from `start[s]` up to `start[s + 1]`."""

    start: Offsets
    file: Indices
    pair: NDArray[np.uint32]
    """(largest set, terms) The pair of the set's first site, of its second..."""
    members: Rows
    """(sets, sites)"""
    memberships: Rows
    """(sites, sets) A site's place in each of its sets."""


class Layout:
    """How spots, sets and sites touch each other. All working sets of a model share it."""

    def __init__(self, model: Model) -> None:
        members = model.coverage.members
        places = members.copy()
        places.data = np.arange(members.nnz) - members.indptr[members.tocoo().row]
        self.model = model
        self.members = Rows.of(members)
        self.memberships = Rows.of(places.T.tocsr())
        self.largest_set = int(np.diff(members.indptr).max(initial=1))
        self.weights = Rows.of(model.coverage.weights)
        self.reach = Rows.of(model.reach)
        self.spot_rounds = Rounds(model.reach)
        self.site_rounds = Rounds(members.T.tocsr())


def find_terms(layout: Layout, pairs: Pairs) -> Terms:
    file_count, set_count = layout.model.file_count, len(layout.members.start) - 1
    steps = 2 * len(layout.members.column) * len(pairs.file) / len(pairs.room)

    def scan(terms: Terms, counts: Offsets) -> None:
        in_parts(
            lambda first, stop: _scan_sets(pairs, terms, file_count, counts, first, stop),
            set_count,
            steps,
        )

    def allocate(counts: Offsets) -> Terms:
        start = offsets_of(counts)
        return Terms(
            start=start,
            file=np.empty(start[-1], dtype=np.uint32),
            pair=np.empty((layout.largest_set, start[-1]), dtype=np.uint32),
            members=layout.members,
            memberships=layout.memberships,
        )

    # Once to count and once to fill, since the terms are the solver's largest arrays.
    counts = np.zeros(set_count, dtype=np.int64)
    scan(allocate(counts), counts)
    terms = allocate(counts)
    scan(terms, counts)
    return terms


@kernel
def _scan_sets(
    pairs: Pairs, terms: Terms, file_count: int, counts: Offsets, first: int, stop: int
) -> None:
    """Count each set's terms, and write them where `terms` has room for them."""
    seen, found = np.zeros(file_count, dtype=np.uint8), np.empty(file_count + 1, dtype=np.uint32)
    pair_of = np.zeros(file_count, dtype=np.uint32)
    members = terms.members
    for group in range(first, stop):
        sites = members.column[members.start[group] : members.start[group + 1]]
        if len(sites) < 2:
            continue
        count = 0
        for site in sites:
            for file in pairs.file[pairs.start[site] : pairs.start[site + 1] - 1]:
                found[np.uint64(count)] = file
                count += seen[file] == 1
                seen[file] = min(seen[file] + 1, 2)
        counts[group] = count
        low = terms.start[group]
        room = terms.start[group + 1] - low
        for term in range(room):
            terms.file[low + term] = found[term]
        for place in range(len(sites)):
            blank = pairs.start[sites[place] + 1] - 1
            for file in found[:room]:
                pair_of[file] = blank
            for pair in range(np.uint64(pairs.start[sites[place]]), np.uint64(blank)):
                pair_of[pairs.file[pair]] = pair
                seen[pairs.file[pair]] = 0
            written = terms.pair[place, low : low + room]
            for term in range(room):
                written[term] = pair_of[found[term]]
