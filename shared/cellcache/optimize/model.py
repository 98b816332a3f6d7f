"""The objective of a problem, in the form that all methods and the evaluator share."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from cellcache.arrays import Floats, Offsets, Sparse
from cellcache.demand.demand import Demand
from cellcache.network.network import UtilityTables
from cellcache.optimize.coverage import Coverage
from cellcache.optimize.requests import Requests
from cellcache.schemas.objective import Objective


@dataclass(frozen=True, eq=False)
class Model:
    """With c[b, f] the probability that site b caches file f, user u's utility is

        T[u] = sum over u's visits of share * (base[spot] + sum_f profile[f] * G[spot, f])
        G[spot, f] = sum_s weights[spot, s] * (1 - prod_{b in s} (1 - c[b, f]))

    and the objective is (1 - fairness_weight) * activity @ T + fairness_weight * the mean of the
    `tail_count` lowest T.
    """

    coverage: Coverage
    requests: Requests
    activity: Floats
    fairness_weight: float
    tail_count: int
    # What the model was built from, for methods that build a simpler one of their own.
    demand: Demand
    tables: UtilityTables
    link_shares: Sparse | None
    objective: Objective

    @classmethod
    def build(
        cls, demand: Demand, tables: UtilityTables, link_shares: Sparse | None, objective: Objective
    ) -> Self:
        """`link_shares` is users x links, or None where all users have the one link."""
        requests = Requests.of(
            demand, link_shares, tables.site_count * len(tables.backhaul_utility)
        )
        # Rounded first, since 0.07 * 100 is a hair above 7.
        tail_count = math.ceil(round(objective.fairness_tail * len(demand.activity), 9))
        return cls(
            coverage=Coverage.of(tables, is_visited=np.diff(requests.start) > 0),
            requests=requests,
            activity=np.array(demand.activity, dtype=np.float64),
            fairness_weight=objective.fairness_weight,
            tail_count=max(1, tail_count),
            demand=demand,
            tables=tables,
            link_shares=link_shares,
            objective=objective,
        )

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
    def spot_count(self) -> int:
        return len(self.coverage.base)

    @property
    def link_count(self) -> int:
        return self.spot_count // self.site_count

    @cached_property
    def visit_spot(self) -> Offsets:
        return np.repeat(np.arange(self.spot_count), np.diff(self.requests.start))

    @cached_property
    def reach(self) -> Sparse:
        """(spots, sites) What a request gains from a site, if no other site holds its file."""
        return (self.coverage.weights @ self.coverage.members).sorted_indices()

    @cached_property
    def backhaul_utility(self) -> Floats:
        """(users,) Each user's utility with empty caches."""
        return self.sum_by_user(self.coverage.base[self.visit_spot])

    @cached_property
    def popularity(self) -> Floats:
        """(files,) Each file's share of all requests."""
        requests, profiles = self.requests, self.demand.profiles
        weights = self.activity[requests.user] * requests.share
        return np.asarray(np.bincount(requests.profile, weights, profiles.shape[0]) @ profiles)

    @cached_property
    def request_steps(self) -> float:
        """About how many inner steps one walk over all requests takes."""
        profiles = self.demand.profiles
        return float(len(self.requests.user) * profiles.nnz / profiles.shape[0])

    def sum_by_user(self, visit_values: Floats) -> Floats:
        """Each user's mean of a value that is given for every visit."""
        weighted = visit_values * self.requests.share
        return np.bincount(self.requests.user, weighted, self.user_count).astype(np.float64)

    def objective_of(self, user_utility: Floats) -> float:
        mean = float(self.activity @ user_utility)
        if self.fairness_weight == 0:
            return mean
        tail = np.partition(user_utility, self.tail_count - 1)[: self.tail_count]
        return (1 - self.fairness_weight) * mean + self.fairness_weight * float(tail.mean())

    def requests_by_user(self) -> Sparse:
        """(users, spots * files) The share of a user's requests that are for a file from a spot.

        It has an entry for every wish of every visit, so it is for small problems only.
        """
        requests = self.requests
        wishes = self.demand.profiles[requests.profile].tocoo()
        column = self.visit_spot[wishes.row] * self.file_count + wishes.col
        return csr_array(
            (requests.share[wishes.row] * wishes.data, (requests.user[wishes.row], column)),
            shape=(self.user_count, self.spot_count * self.file_count),
        )
