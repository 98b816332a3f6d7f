"""Evaluate caching probabilities exactly, by the equations in `model.py`.

Every reported figure comes from here, whichever method made the policy. G[i, :] is computed for
one demand point at a time, so no (points, files) array is formed.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cellcache.arrays import Floats, Indices, Sparse
from cellcache.compiled import in_parallel, kernel
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.model import Model
from cellcache.optimize.requests import Requests, prefetch_profiles
from cellcache.optimize.rows import Rows
from cellcache.schemas.policy import Figures


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A policy's utility for the network, for each user and for each cell."""

    model: Model
    visit_gain: Floats
    """What the caches add to the backhaul's utility, for each of the model's visits."""
    user_utility: Floats
    objective: float
    """Net of the fill's cost."""

    @property
    def figures(self) -> Figures:
        return Figures(
            objective=self.objective,
            network_utility=float(self.model.activity @ self.user_utility),
            min_user_utility=float(self.user_utility.min()),
        )

    @property
    def cell_utility(self) -> Floats:
        """(sites,) The mean over the requests sent from each cell; NaN where there are none."""
        model, point = self.model, self.model.visit_point
        cell = point // model.link_count
        sent = model.activity[model.requests.user] * model.requests.share
        utility = self.visit_gain + model.coverage.base[point]
        with np.errstate(invalid="ignore"):
            return np.divide(
                np.bincount(cell, sent * utility, model.site_count),
                np.bincount(cell, sent, model.site_count),
            )


def evaluate_policy(
    model: Model, probabilities: Sparse, constraints: Constraints | None = None
) -> Evaluation:
    """Evaluate `probabilities`, of shape (sites, files). Without `constraints`, fill is free."""
    fill_cost = 0.0 if constraints is None else constraints.cost_of(probabilities)
    return evaluate_rows(model, Rows.of(probabilities), fill_cost)


def evaluate_rows(model: Model, policy: Rows, fill_cost: float) -> Evaluation:
    weights, members = Rows.of(model.coverage.weights), Rows.of(model.coverage.members)
    gain = np.zeros(len(model.requests.user))
    if len(policy.value):
        cost = model.scan_cost + 4 * len(weights.value) * len(policy.value) / model.site_count
        work = partial(_visit_gains, model.requests, weights, members, policy, model.file_count)
        in_parallel(partial(work, gain), model.point_count, cost)
    user_utility = model.backhaul_utility + model.mean_by_user(gain)
    return Evaluation(model, gain, user_utility, model.objective_of(user_utility) - fill_cost)


@kernel
def _visit_gains(
    requests: Requests,
    weights: Rows,
    members: Rows,
    policy: Rows,
    file_count: int,
    visit_gain: Floats,
    first: int,
    stop: int,
) -> None:
    file_gain, missed = np.zeros(file_count), np.ones(file_count)
    start, files, preferences = requests.profiles
    for point in range(first, stop):
        if requests.start[point] == requests.start[point + 1]:
            continue
        for entry in range(weights.start[point], weights.start[point + 1]):
            site_set = weights.column[entry]
            sites = members.column[members.start[site_set] : members.start[site_set + 1]]
            _add_set(policy, sites, weights.value[entry], missed, file_gain)
        last_profile, gain = -1, 0.0
        for visit in range(requests.start[point], requests.start[point + 1]):
            profile = requests.profile[visit]
            if profile != last_profile:
                prefetch_profiles(requests, visit)
                last_profile, gain = profile, 0.0
                for entry in range(np.uint64(start[profile]), np.uint64(start[profile + 1])):
                    gain += preferences[entry] * file_gain[files[entry]]
            visit_gain[visit] = gain
        file_gain[:] = 0


@kernel
def _add_set(policy: Rows, sites: Indices, weight: float, missed: Floats, gain: Floats) -> None:
    """Add `weight` times P(one of `sites` holds the file) to each file's gain.

    `missed` is scratch space, and is all ones before and after.
    """
    start, files, probabilities = policy
    for site in sites[:-1]:
        for entry in range(np.uint64(start[site]), np.uint64(start[site + 1])):
            file = files[entry]
            served = missed[file] * probabilities[entry]
            gain[file] += weight * served
            missed[file] -= served
    for entry in range(np.uint64(start[sites[-1]]), np.uint64(start[sites[-1] + 1])):
        gain[files[entry]] += weight * missed[files[entry]] * probabilities[entry]
    for site in sites[:-1]:
        for file in files[start[site] : start[site + 1]]:
            missed[file] = 1
