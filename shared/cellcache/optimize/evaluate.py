"""The one evaluator: what any caching probabilities are worth, whichever method made them."""

from dataclasses import dataclass

import numpy as np

from cellcache.arrays import Floats, Indices, Sparse
from cellcache.compiled import in_parts, kernel
from cellcache.optimize.model import Model
from cellcache.optimize.requests import Requests, look_ahead
from cellcache.optimize.rows import Rows
from cellcache.schemas.policy import Figures


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A policy's worth to the network, to each user and to each cell."""

    model: Model
    visit_gain: Floats
    """What the caches add to the backhaul's utility, for each of the model's visits."""
    user_utility: Floats
    objective: float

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
        model, spot = self.model, self.model.visit_spot
        cell = spot // model.link_count
        sent = model.activity[model.requests.user] * model.requests.share
        utility = self.visit_gain + model.coverage.base[spot]
        with np.errstate(invalid="ignore"):
            return np.divide(
                np.bincount(cell, sent * utility, model.site_count),
                np.bincount(cell, sent, model.site_count),
            )


def evaluate_policy(model: Model, probabilities: Sparse) -> Evaluation:
    """Value `probabilities` (sites x files) in full, for every user."""
    return evaluate_rows(model, Rows.of(probabilities))


def evaluate_rows(model: Model, policy: Rows) -> Evaluation:
    weights, members = Rows.of(model.coverage.weights), Rows.of(model.coverage.members)
    gain = np.zeros(len(model.requests.user))
    if len(policy.value):
        in_parts(
            lambda first, stop: _value_visits(
                model.requests, weights, members, policy, model.file_count, gain, first, stop
            ),
            model.spot_count,
            model.request_steps + 4 * len(weights.value) * len(policy.value) / model.site_count,
        )
    user_utility = model.backhaul_utility + model.sum_by_user(gain)
    return Evaluation(model, gain, user_utility, model.objective_of(user_utility))


@kernel
def _value_visits(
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
    start, files, chances = requests.profiles
    for spot in range(first, stop):
        if requests.start[spot] == requests.start[spot + 1]:
            continue
        for entry in range(weights.start[spot], weights.start[spot + 1]):
            group = weights.column[entry]
            sites = members.column[members.start[group] : members.start[group + 1]]
            _add_set(policy, sites, weights.value[entry], missed, file_gain)
        last_profile, gain = -1, 0.0
        for visit in range(requests.start[spot], requests.start[spot + 1]):
            profile = requests.profile[visit]
            if profile != last_profile:
                look_ahead(requests, visit)
                last_profile, gain = profile, 0.0
                for wish in range(np.uint64(start[profile]), np.uint64(start[profile + 1])):
                    gain += chances[wish] * file_gain[files[wish]]
            visit_gain[visit] = gain
        file_gain[:] = 0


@kernel
def _add_set(policy: Rows, sites: Indices, weight: float, missed: Floats, gain: Floats) -> None:
    """Add `weight` times the chance that one of `sites` holds it to each file's gain."""
    start, files, chances = policy
    for site in sites[:-1]:
        for entry in range(np.uint64(start[site]), np.uint64(start[site + 1])):
            file = files[entry]
            served = missed[file] * chances[entry]
            gain[file] += weight * served
            missed[file] -= served
    for entry in range(np.uint64(start[sites[-1]]), np.uint64(start[sites[-1] + 1])):
        gain[files[entry]] += weight * missed[files[entry]] * chances[entry]
    for site in sites[:-1]:
        for file in files[start[site] : start[site + 1]]:
            missed[file] = 1
