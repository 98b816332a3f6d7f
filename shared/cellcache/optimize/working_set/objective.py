"""The objective on the candidate pairs alone, for given weights on the users.

    gain(x) = sum_p solo[p] x[p] - sum_t overlap[t] * (sum_{p in t} x[p] - P(some p in t is cached))

Each term t takes back what the solo gains count twice.
"""

import copy
from typing import Self

import numpy as np
from scipy.sparse import csc_array, vstack

from cellcache.arrays import Floats, Indices, Offsets, Sparse
from cellcache.compiled import in_parts, kernel
from cellcache.optimize.requests import Requests, add_demand
from cellcache.optimize.rows import Rows
from cellcache.optimize.working_set.candidates import Pairs
from cellcache.optimize.working_set.terms import Layout, Terms, find_terms


class WorkingSet:
    """Pairs, terms, and their gains under the user weights last given to `weigh`."""

    def __init__(self, layout: Layout, pairs: Pairs) -> None:
        self.layout, self.pairs = layout, pairs
        self.terms = find_terms(layout, pairs)
        self.solo = np.zeros(len(pairs.file))
        self.overlap = np.zeros(len(self.terms.file))
        self._stiffness: Floats | None = None
        self.steps = float(len(pairs.file) + self.terms.pair.size)
        """About how many inner steps a pass over it takes."""

    def weigh(self, user_weights: Floats) -> None:
        layout, model = self.layout, self.layout.model
        self._stiffness = None
        self.solo.fill(0)
        self.overlap.fill(0)
        layout.spot_rounds.run(
            lambda spots: _weigh(
                model.requests,
                user_weights,
                layout.reach,
                layout.weights,
                self.pairs,
                self.terms,
                model.file_count,
                self.solo,
                self.overlap,
                spots,
            ),
            model.request_steps + 3 * self.steps,
        )

    def gain(self, x: Floats) -> float:
        """The weighted mean of what the caches add to the backhaul's utility."""
        doubled = np.zeros(len(self.terms.start) - 1)
        in_parts(
            lambda first, stop: _counted_twice(self.terms, self.overlap, x, doubled, first, stop),
            len(doubled),
            self.steps,
        )
        return float((self.solo * x).sum() - doubled.sum())

    def spread(self, term_values: Floats) -> Floats:
        """For each pair, the sum over its terms."""
        sums = np.zeros(len(self.solo))
        in_parts(
            lambda first, stop: _spread(self.terms, term_values, sums, first, stop),
            self.layout.model.site_count,
            self.steps,
        )
        return sums

    @property
    def stiffness(self) -> Floats:
        """How far each pair's gain can move with its neighbours: the scale for its steps."""
        if self._stiffness is None:
            floor = 0.02 * self.solo + (1e-9 * self.solo.max() or 1.0)
            self._stiffness = self.spread(self.overlap) + floor
        return self._stiffness

    @property
    def pair_site(self) -> Offsets:
        return np.repeat(np.arange(len(self.pairs.room)), np.diff(self.pairs.start))

    def limit_rows(self) -> tuple[Sparse, Floats]:
        """Room and budget as `rows @ x <= limits`, in the unit of a file of mean size."""
        pairs, site = self.pairs, self.pair_site
        pair, unit = np.arange(len(site)), pairs.size.mean()
        rows = [
            csc_array((pairs.size / unit * (pair >= first[site]), (site, pair)))
            for first in (pairs.first_held, pairs.first_new)
        ]
        return vstack(rows, format="csc"), np.append(pairs.room, pairs.budget) / unit

    def favouring_held(self, loyalty: float) -> Self:
        """A view in which the files that sites hold gain `loyalty` times their solo gain extra."""
        is_held = np.arange(len(self.solo)) < self.pairs.first_new[self.pair_site]
        return self.with_solo(self.solo * (1 + loyalty * is_held))

    def with_solo(self, solo: Floats) -> Self:
        view = copy.copy(self)
        view.solo = solo
        return view

    def pinned_only(self) -> Floats:
        """The probabilities of caches that hold nothing else."""
        is_pinned = np.arange(len(self.solo)) < self.pairs.first_held[self.pair_site]
        return is_pinned.astype(np.float64)

    def as_rows(self, x: Floats) -> Rows:
        cached = np.flatnonzero(x)
        start = np.searchsorted(cached, self.pairs.start)
        return Rows.of_arrays(start, self.pairs.file[cached], x[cached])

    def as_policy(self, x: Floats) -> Sparse:
        return self.as_rows(x).to_sparse(self.layout.model.file_count)

    def from_policy(self, policy: Sparse) -> Floats:
        """The policy's probabilities for our pairs, with the pinned ones at 1."""
        x = self.pinned_only()
        _look_up(self.pairs, Rows.of(policy), self.layout.model.file_count, x)
        return x


@kernel
def _weigh(
    requests: Requests,
    user_weights: Floats,
    reach: Rows,
    weights: Rows,
    pairs: Pairs,
    terms: Terms,
    file_count: int,
    solo: Floats,
    overlap: Floats,
    spots: Offsets,
) -> None:
    demand = np.empty(file_count + 1)
    for spot in spots:
        if requests.start[spot] == requests.start[spot + 1]:
            continue
        demand[:] = 0
        add_demand(requests, spot, user_weights, demand)
        for entry in range(reach.start[spot], reach.start[spot + 1]):
            low, high = pairs.start[reach.column[entry]], pairs.start[reach.column[entry] + 1]
            _add_scaled(solo[low:high], reach.value[entry], demand, pairs.file[low:high])
        for entry in range(weights.start[spot], weights.start[spot + 1]):
            low, high = terms.start[weights.column[entry]], terms.start[weights.column[entry] + 1]
            _add_scaled(overlap[low:high], weights.value[entry], demand, terms.file[low:high])


@kernel
def _add_scaled(sums: Floats, weight: float, demand: Floats, files: Indices) -> None:
    for index in range(len(sums)):
        sums[index] += weight * demand[files[index]]


@kernel
def _counted_twice(
    terms: Terms, overlap: Floats, x: Floats, doubled: Floats, first: int, stop: int
) -> None:
    for group in range(first, stop):
        size, total = terms.members.start[group + 1] - terms.members.start[group], 0.0
        for term in range(np.uint64(terms.start[group]), np.uint64(terms.start[group + 1])):
            copies, missed = 0.0, 1.0
            for place in range(np.uint64(size)):
                copies += x[terms.pair[place, term]]
                missed *= 1 - x[terms.pair[place, term]]
            total += overlap[term] * (copies - 1 + missed)
        doubled[group] = total


@kernel
def _spread(terms: Terms, term_values: Floats, sums: Floats, first: int, stop: int) -> None:
    memberships = terms.memberships
    for entry in range(memberships.start[first], memberships.start[stop]):
        group = memberships.column[entry]
        low, high = terms.start[group], terms.start[group + 1]
        own, values = terms.pair[int(memberships.value[entry]), low:high], term_values[low:high]
        for term in range(len(own)):
            sums[own[term]] += values[term]


@kernel
def _look_up(pairs: Pairs, policy: Rows, file_count: int, x: Floats) -> None:
    chance = np.zeros(file_count + 1)
    for site in range(len(pairs.room)):
        for entry in range(policy.start[site], policy.start[site + 1]):
            chance[policy.column[entry]] = policy.value[entry]
        for pair in range(pairs.first_held[site], pairs.start[site + 1]):
            x[pair] = chance[pairs.file[pair]]
        chance[:] = 0
