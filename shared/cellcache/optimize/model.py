"""The objective, as the multilinear extension of a weighted coverage function.

Site b caches file f with probability c[b, f], independently of other sites. A demand point i is a
pair of a cell and a link class, and q[u, i, f] is the share of user u's requests that come from
i and ask for f. With s a set of sites, and in the unit of the metric (Mbit/s, or a probability):

    G[i, f] = sum_s weights[i, s] * (1 - prod_{b in s} (1 - c[b, f]))
    T[u] = sum_{i, f} q[u, i, f] * (base[i] + G[i, f])
    objective = (1 - eta) * activity @ T + eta * (mean of the m lowest T)

Here eta is `fairness_weight` and m is `tail_count`.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from cellcache.arrays import Flags, Floats, Ints, Offsets, Sparse
from cellcache.demand.demand import Demand
from cellcache.network.network import UtilityTables
from cellcache.optimize.requests import Requests
from cellcache.schemas.base import Notice
from cellcache.schemas.objective import Objective
from cellcache.schemas.policy import Termination


@dataclass(frozen=True, eq=False)
class Coverage:
    """The regions' utilities, merged into one weight per demand point and set of sites.

    With a region's sources sorted by utility, t[1] >= ... >= t[K] >= t[K+1] (the backhaul), a
    request there has the utility

        t[K+1] + sum_k (t[k] - t[k+1]) * P(one of the first k sources holds the file)

    That probability depends only on the set of those sources, so equal sets share one weight.
    """

    base: Floats
    """(points,) The utility of the backhaul."""
    weights: Sparse
    """(points, sets) Never negative."""
    members: Sparse
    """(sets, sites) 1 where a site belongs to a set."""

    @classmethod
    def of(cls, tables: UtilityTables, is_visited: Flags | None = None) -> Self:
        """Points are numbered `cell * links + link`. Those that nobody visits are left empty."""
        link_count = len(tables.backhaul_utility)
        point_count = tables.site_count * link_count
        points = tables.region_cell * link_count + np.arange(link_count)[:, None]
        link, region = np.nonzero(points >= 0 if is_visited is None else is_visited[points])
        point, share = points[link, region], tables.region_share[region]
        sources, backhaul = tables.sources[region], tables.backhaul_utility[link, region]

        # A source that is no better than the backhaul is never used.
        excess = (tables.cache_utility[link, region] - backhaul[:, None]).clip(min=0)
        excess[sources < 0] = 0
        best_first = np.argsort(-excess, axis=1, kind="stable")
        sources = np.take_along_axis(sources, best_first, axis=1)
        drops = -np.diff(np.take_along_axis(excess, best_first, axis=1), axis=1, append=0)

        row, k = np.nonzero(drops * share[:, None])
        first_k = np.where(np.arange(sources.shape[1]) <= k[:, None], sources[row], -1)
        set_of_row, sets = _distinct_rows(np.sort(first_k, axis=1))
        weights = drops[row, k] * share[row], (point[row], set_of_row)
        site_set, slot = np.nonzero(sets >= 0)
        members = np.ones(len(slot)), (site_set, sets[site_set, slot])
        return cls(
            base=np.bincount(point, share * backhaul, point_count).astype(np.float64),
            weights=csr_array(weights, shape=(point_count, len(sets))),
            members=csr_array(members, shape=(len(sets), tables.site_count)),
        )


def _distinct_rows(rows: Ints) -> tuple[Ints, Ints]:
    """Each row's index among the distinct rows, and those rows. Faster than `np.unique(axis=0)`."""
    number = np.zeros(len(rows), dtype=np.int64)
    first = np.arange(min(1, len(rows)))
    for column in rows.T:
        key = number * (int(column.max(initial=0)) + 2) + column + 1
        _, first, number = np.unique(key, return_index=True, return_inverse=True)
    return number.astype(np.int32), rows[first]


@dataclass(frozen=True, eq=False)
class Model:
    """The objective of one problem. All methods and the evaluator share it."""

    demand: Demand
    tables: UtilityTables
    link_shares: Sparse | None
    """(users, link classes), or None where there is only one class."""
    objective: Objective
    coverage: Coverage
    requests: Requests

    @classmethod
    def build(
        cls, demand: Demand, tables: UtilityTables, link_shares: Sparse | None, objective: Objective
    ) -> Self:
        point_count = tables.site_count * len(tables.backhaul_utility)
        requests = Requests.of(demand, link_shares, point_count)
        coverage = Coverage.of(tables, is_visited=np.diff(requests.start) > 0)
        return cls(demand, tables, link_shares, objective, coverage, requests)

    @property
    def site_count(self) -> int:
        return self.tables.site_count

    @property
    def file_count(self) -> int:
        return len(self.demand.file_ids)

    @property
    def user_count(self) -> int:
        return len(self.activity)

    @property
    def point_count(self) -> int:
        return len(self.coverage.base)

    @property
    def link_count(self) -> int:
        return self.point_count // self.site_count

    @property
    def fairness_weight(self) -> float:
        return self.objective.fairness_weight

    @cached_property
    def tail_count(self) -> int:
        # Rounded first, since 0.07 * 100 is slightly above 7 in floating point.
        return max(1, math.ceil(round(self.objective.fairness_tail * self.user_count, 9)))

    @cached_property
    def activity(self) -> Floats:
        """(users,) Each user's share of all requests. A writable copy, as all user weights are."""
        return np.array(self.demand.activity, dtype=np.float64)

    @cached_property
    def visit_point(self) -> Offsets:
        return np.repeat(np.arange(self.point_count), np.diff(self.requests.start))

    @cached_property
    def site_weights(self) -> Sparse:
        """(points, sites) What a request gains from a site if no other site holds its file."""
        return (self.coverage.weights @ self.coverage.members).sorted_indices()

    @cached_property
    def backhaul_utility(self) -> Floats:
        """(users,) Each user's utility with empty caches."""
        return self.mean_by_user(self.coverage.base[self.visit_point])

    @cached_property
    def max_gain(self) -> Floats:
        """(users,) What each user would gain if every site cached every file."""
        return self.mean_by_user(self.coverage.weights.sum(axis=1)[self.visit_point])

    @cached_property
    def popularity(self) -> Floats:
        """(files,) Each file's share of all requests."""
        requests, profiles = self.requests, self.demand.profiles
        weights = self.activity[requests.user] * requests.share
        return np.asarray(np.bincount(requests.profile, weights, profiles.shape[0]) @ profiles)

    @cached_property
    def request_cost(self) -> float:
        """Inner-loop iterations of a pass over the requests. It reads a profile once per point."""
        profile = self.requests.profile
        is_first = np.ones(len(profile), dtype=np.bool_)
        is_first[1:] = (profile[1:] != profile[:-1]) | (np.diff(self.visit_point) > 0)
        entries = np.diff(self.requests.profiles.start)[profile[is_first]].sum()
        return float(max(entries, len(profile)))

    @property
    def scan_cost(self) -> float:
        """The same for a pass that also goes through all files at each point."""
        return self.request_cost + self.point_count * self.file_count / 2

    @cached_property
    def user_entries(self) -> int:
        """The size of `requests_by_user`, in which each visit has its own copy of its profile."""
        return int(np.diff(self.requests.profiles.start)[self.requests.profile].sum())

    def mean_by_user(self, visit_values: Floats) -> Floats:
        """(users,) Each user's mean of a value that is given for every visit."""
        weighted = visit_values * self.requests.share
        return np.bincount(self.requests.user, weighted, self.user_count).astype(np.float64)

    def objective_of(self, user_utility: Floats) -> float:
        mean = float(self.activity @ user_utility)
        if self.fairness_weight == 0:
            return mean
        tail = np.partition(user_utility, self.tail_count - 1)[: self.tail_count]
        return (1 - self.fairness_weight) * mean + self.fairness_weight * float(tail.mean())

    def point_profiles(self, user_weights: Floats) -> Sparse:
        """(points, profiles) The weighted requests from each point that follow each profile."""
        requests = self.requests
        entries = user_weights[requests.user] * requests.share, (self.visit_point, requests.profile)
        return csr_array(entries, shape=(self.point_count, self.demand.profiles.shape[0]))

    def point_demand(self, user_weights: Floats) -> Sparse:
        """(points, files) demand[i, f] = sum_u user_weights[u] * q[u, i, f]."""
        demand = self.point_profiles(user_weights) @ self.demand.profiles
        demand.sort_indices()
        return demand

    def requests_by_user(self) -> Sparse:
        """(users, points * files) All of q, so this is for small problems only."""
        requests = self.requests
        entries = self.demand.profiles[requests.profile].tocoo()
        column = self.visit_point[entries.row] * self.file_count + entries.col
        return csr_array(
            (requests.share[entries.row] * entries.data, (requests.user[entries.row], column)),
            shape=(self.user_count, self.point_count * self.file_count),
        )


@dataclass(frozen=True, eq=False)
class Solution:
    """What a method returns. It has no objective, since one evaluator scores all methods."""

    probabilities: Sparse
    """(sites, files) Feasible caching probabilities c."""
    termination: Termination = "converged"
    upper_bound: float | None = None
    warnings: tuple[Notice, ...] = ()
    contents: Sparse | None = None
    """(sites, files) Whole files to place, if the method has found better ones than a draw."""
    placement_s: float = 0
    """The time that the method took to find `contents`."""
    user_weights: Floats | None = None
    """(users,) The weights by which placement ranks files, if they are not the activity."""
    assumed_model: Model | None = None
    """The simplified model that a baseline has optimised. Its placement may know no more."""
