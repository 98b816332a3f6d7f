"""What the caches add to the weighted mean utility, as a function of the candidate pairs.

    gain(x) = sum_p (standalone[p] - fill_cost[p]) * x[p]
              - sum_t overlap[t] * (sum_{p in t} x[p] - P[t])
    P[t] = 1 - prod_{p in t} (1 - x[p])

The standalone gains count a request once for each site that holds its file, and the terms subtract
the surplus. x has the shape (pairs,), and gains are in the unit of the metric.
"""

import copy
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.sparse import csc_array, vstack

from cellcache.arrays import Flags, Floats, Indices, Offsets, Sparse
from cellcache.compiled import in_parallel, kernel
from cellcache.optimize.requests import Requests, add_demand
from cellcache.optimize.rows import Rows
from cellcache.optimize.working_set.candidates import Pairs
from cellcache.optimize.working_set.terms import Terms, Topology, find_terms

# A pair that overlaps with nothing gets this share of its standalone gain as its curvature.
_MIN_CURVATURE = 0.02


class WorkingSet:
    """Pairs and terms, with their gains for the user weights last given to `set_weights`."""

    def __init__(self, topology: Topology, pairs: Pairs) -> None:
        self.topology, self.model, self.pairs = topology, topology.model, pairs
        self.terms = find_terms(topology, pairs)
        self.cost = float(len(pairs.file) + self.terms.pair.size)
        """Estimated inner-loop iterations of one pass over the pairs and terms."""

    def set_weights(self, user_weights: Floats) -> None:
        topology, model = self.topology, self.model
        vars(self).pop("curvature", None)
        self.pairs.standalone.fill(0)
        self.terms.overlap.fill(0)
        inputs = model.requests, user_weights, topology.site_weights, topology.set_weights
        work = partial(_add_gains, *inputs, model.file_count, self.pairs, self.terms)
        topology.point_colouring.run(work, model.scan_cost + 3 * self.cost)

    def gain(self, x: Floats) -> float:
        return float((self.pairs.standalone * x).sum() - self._surplus(x).sum()) - self.cost_of(x)

    def gain_by_group(self, x: Floats) -> Floats:
        """(groups,) The gain in each of the topology's independent groups of sites."""
        pairs, topology = self.pairs, self.topology
        by_site = np.add.reduceat((pairs.standalone - pairs.fill_cost) * x, pairs.start[:-1])
        surplus = np.bincount(topology.set_group, self._surplus(x), topology.group_count)
        return np.asarray(np.bincount(topology.site_group, by_site) - surplus)

    def _surplus(self, x: Floats) -> Floats:
        surplus = np.zeros(len(self.terms.start) - 1)
        in_parallel(partial(_surplus_by_set, self.terms, x, surplus), len(surplus), self.cost)
        return surplus

    @property
    def has_overlaps(self) -> bool:
        """If not, each site is a knapsack of its own, and its best response is its optimum."""
        return len(self.terms.file) > 0

    def cost_of(self, x: Floats) -> float:
        return float((self.pairs.fill_cost * x).sum())

    def sum_over_terms(self, term_values: Floats) -> Floats:
        """(pairs,) For each pair, the sum of the values of the terms that contain it."""
        sums = np.zeros(len(self.pairs.file))
        work = partial(_sum_over_terms, self.terms, term_values, sums)
        in_parallel(work, self.model.site_count, self.cost)
        return sums

    @cached_property
    def curvature(self) -> Floats:
        """(pairs,) How much other sites can change a pair's marginal gain. It scales the steps."""
        standalone = self.pairs.standalone
        floor = _MIN_CURVATURE * standalone + (1e-9 * standalone.max() or 1.0)
        return self.sum_over_terms(self.terms.overlap) + floor

    @property
    def pair_site(self) -> Offsets:
        return np.repeat(np.arange(len(self.pairs.room)), np.diff(self.pairs.start))

    @property
    def is_pinned(self) -> Flags:
        return np.arange(len(self.pairs.file)) < self.pairs.first_held[self.pair_site]

    @property
    def is_new(self) -> Flags:
        return np.arange(len(self.pairs.file)) >= self.pairs.first_new[self.pair_site]

    def limit_rows(self) -> tuple[Sparse, Floats]:
        """Room and budget as `rows @ x <= limits`, in units of the mean file size."""
        pairs, unit = self.pairs, self.pairs.size.mean()
        entries = self.pair_site, np.arange(len(pairs.file))
        counted = ~self.is_pinned, self.is_new
        rows = [csc_array((pairs.size / unit * counts, entries)) for counts in counted]
        return vstack(rows, format="csc"), np.append(pairs.room, pairs.budget) / unit

    def scaled(self, factors: Floats) -> Self:
        """A view whose standalone gains are multiplied by `factors`, of shape (pairs,)."""
        view = copy.copy(self)
        view.pairs = self.pairs._replace(standalone=self.pairs.standalone * factors)
        return view

    def with_retention_bonus(self, bonus: float) -> Self:
        """A view in which each held file gains an extra `bonus` times its standalone gain."""
        return self.scaled(1 + bonus * ~self.is_new)

    def as_rows(self, x: Floats) -> Rows:
        cached = np.flatnonzero(x)
        start = np.searchsorted(cached, self.pairs.start)
        return Rows.of_arrays(start, self.pairs.file[cached], x[cached])

    def as_policy(self, x: Floats) -> Sparse:
        return self.as_rows(x).to_sparse(self.model.file_count)

    def from_policy(self, policy: Sparse) -> Floats:
        """x for a policy of shape (sites, files), with the pinned pairs at 1."""
        x = np.ones(len(self.pairs.file))
        _look_up(self.pairs, Rows.of(policy), self.model.file_count, x)
        return x


@kernel
def _add_gains(
    requests: Requests,
    user_weights: Floats,
    site_weights: Rows,
    set_weights: Rows,
    file_count: int,
    pairs: Pairs,
    terms: Terms,
    points: Offsets,
) -> None:
    """Add the demand of `points` to the standalone gains and the overlaps."""
    demand = np.empty(file_count + 1)
    for point in points:
        if requests.start[point] < requests.start[point + 1]:
            demand[:] = 0
            add_demand(requests, point, user_weights, demand)
            _add_weighted(site_weights, point, demand, pairs.start, pairs.file, pairs.standalone)
            _add_weighted(set_weights, point, demand, terms.start, terms.file, terms.overlap)


@kernel
def _add_weighted(
    weights: Rows, point: int, demand: Floats, start: Offsets, file: Indices, sums: Floats
) -> None:
    """Add weights[point, j] * demand[file] to the `sums` of each site or set j."""
    for entry in range(weights.start[point], weights.start[point + 1]):
        j, weight = weights.column[entry], weights.value[entry]
        own_sums, own_files = sums[start[j] : start[j + 1]], file[start[j] : start[j + 1]]
        for index in range(len(own_sums)):
            own_sums[index] += weight * demand[own_files[index]]


@kernel
def _surplus_by_set(terms: Terms, x: Floats, surplus: Floats, first: int, stop: int) -> None:
    for site_set in range(first, stop):
        size, total = terms.members.start[site_set + 1] - terms.members.start[site_set], 0.0
        for term in range(np.uint64(terms.start[site_set]), np.uint64(terms.start[site_set + 1])):
            copies, missed = 0.0, 1.0
            for k in range(np.uint64(size)):
                copies += x[terms.pair[k, term]]
                missed *= 1 - x[terms.pair[k, term]]
            total += terms.overlap[term] * (copies - 1 + missed)
        surplus[site_set] = total


@kernel
def _sum_over_terms(terms: Terms, term_values: Floats, sums: Floats, first: int, stop: int) -> None:
    memberships = terms.memberships
    for entry in range(memberships.start[first], memberships.start[stop]):
        site_set = memberships.column[entry]
        low, high = terms.start[site_set], terms.start[site_set + 1]
        own, values = terms.pair[int(memberships.value[entry]), low:high], term_values[low:high]
        for term in range(len(own)):
            sums[own[term]] += values[term]


@kernel
def _look_up(pairs: Pairs, policy: Rows, file_count: int, x: Floats) -> None:
    by_file = np.zeros(file_count + 1)
    for site in range(len(pairs.room)):
        for entry in range(policy.start[site], policy.start[site + 1]):
            by_file[policy.column[entry]] = policy.value[entry]
        for pair in range(pairs.first_held[site], pairs.start[site + 1]):
            x[pair] = by_file[pairs.file[pair]]
        for file in policy.column[policy.start[site] : policy.start[site + 1]]:
            by_file[file] = 0
