"""Search for the whole-file contents with the best objective, starting from the probabilities.

A first search ignores which files would have to move. The current contents stay if they are nearly
as good as its result. Otherwise a second search starts from them, and stops once it has caught up.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from cellcache.arrays import Floats, Sparse
from cellcache.compiled import check_before, interruptible
from cellcache.optimize.constraints import Constraints, Limits
from cellcache.optimize.cvar import user_weights
from cellcache.optimize.evaluate import evaluate_policy
from cellcache.optimize.gap import relative_gap
from cellcache.optimize.model import Model, Solution
from cellcache.optimize.monitor import Monitor, OutOfTimeError
from cellcache.optimize.placement.annealing import Annealing
from cellcache.optimize.placement.place import repair
from cellcache.optimize.placement.sampling import draw_contents
from cellcache.optimize.rows import Rows
from cellcache.optimize.working_set.candidates import choose_pairs
from cellcache.optimize.working_set.objective import WorkingSet
from cellcache.optimize.working_set.terms import Topology
from cellcache.schemas.problem import SolverSettings

# With so few pairs in the whole network, excluding more saves no time.
_MIN_TOTAL_CANDIDATES = 2000
# Probabilities that are proven this close to the optimum leave nothing to look for above them.
_TRUSTED_GAP = 0.01
_MAX_TOLERATED_LOSS = 0.015
_FETCH_PRICE = 0.05


def optimize_contents(
    model: Model,
    constraints: Constraints,
    solution: Solution,
    settings: SolverSettings,
    monitor: Monitor,
    rival: Sparse | None = None,
) -> Sparse | None:
    """(sites, files) Ones, within every limit. The result is at least as good as `rival`.

    If there is no time to begin, it is the current contents, or None unless those can stay.
    """
    current = constraints.current
    can_stay = current.nnz > 0 and constraints.allows(current)
    contents = current if can_stay else None
    if monitor.expired():
        return contents
    with suppress(OutOfTimeError), interruptible(monitor.raise_if_overdue):
        search = _Search(model, solution, settings, rival)
        kept = evaluate_policy(model, current, constraints).objective if can_stay else -math.inf
        if kept >= search.target(constraints):
            return current
        is_free = not constraints.has_budget and constraints.fill_cost is None
        # Where current contents limit nothing, the same demand and seed repeat the last search.
        cold = replace(constraints, current=csr_array(current.shape)) if is_free else constraints
        share = 2 / 3 if current.nnz else 1
        first = Monitor(share * monitor.remaining_s, is_cancelled=monitor.is_cancelled)
        contents, objective = search.from_probabilities(cold, first)
        if current.nnz:
            if kept >= search.nearly(objective, constraints, 1):
                return current
            # If files must move, leave a margin, or the next solve would move more of them.
            needed = search.nearly(objective, constraints, 0.5)
            contents = search.from_current(constraints, needed, monitor, contents)
    return contents


class _Search:
    """What the two searches share."""

    def __init__(
        self, model: Model, solution: Solution, settings: SolverSettings, rival: Sparse | None
    ) -> None:
        self._model, self._solution, self._settings, self._rival = model, solution, settings, rival
        weights = solution.user_weights
        if weights is None:
            weights = user_weights(model, np.full(model.user_count, 1 / model.user_count))
        self._weights, self._topology = weights / weights.sum(), Topology(model)
        utility = evaluate_policy(model, solution.probabilities).user_utility
        self._gross_objective = model.objective_of(utility)
        gain = self._weights @ (utility - model.backhaul_utility)
        self._gain = float(gain or self._weights @ model.max_gain or 1)

    def target(self, constraints: Constraints) -> float:
        """The objective at which a search may stop."""
        if (bound := self._solution.upper_bound) is None:
            return math.inf
        aim = max(self._promised(constraints), bound - _TRUSTED_GAP * abs(bound))
        return aim - self._settings.gap * abs(aim)

    def nearly(self, objective: float, constraints: Constraints, share: float) -> float:
        """`objective`, less that share of the loss that is tolerated to keep files in place.

        Two searches differ by chance, and the more so the further they end from the bound.
        """
        bound = self._solution.upper_bound
        gap = relative_gap(objective, self._promised(constraints) if bound is None else bound)
        loss = max(self._settings.gap, min(gap / 2, _MAX_TOLERATED_LOSS)) + 1e-12
        lowest = objective - share * loss * abs(objective)
        if self._rival is None:
            return lowest
        return max(lowest, evaluate_policy(self._model, self._rival, constraints).objective - 1e-12)

    def from_probabilities(
        self, constraints: Constraints, monitor: Monitor
    ) -> tuple[Sparse, float]:
        """The best contents found, and their objective."""
        policy, demand, rival = self._solution.probabilities, self._model.demand, self._rival
        working = self._working_set(constraints, policy if rival is None else policy + rival)
        sites = list(map(str, range(self._model.site_count)))
        drawn = draw_contents(policy, constraints, sites, demand.file_ids, self._settings)
        annealing = self._annealing(working, drawn, constraints, monitor)
        if rival is not None:
            annealing.offer(working.from_policy(rival))
        annealing.run(self.target(constraints))
        return self._result(working, annealing, constraints), annealing.objective

    def from_current(
        self, constraints: Constraints, needed: float, monitor: Monitor, found: Sparse
    ) -> Sparse:
        """Contents near the current ones that reach the `needed` objective, or else `found`."""
        if monitor.expired():
            return found
        working = self._working_set(constraints, self._solution.probabilities + found)
        annealing = self._annealing(working, constraints.current, constraints, monitor)
        annealing.discourage_fetches(_FETCH_PRICE)
        annealing.run(needed)
        if annealing.objective < needed:
            return found
        return self._result(working, annealing, constraints)

    def _promised(self, constraints: Constraints) -> float:
        return self._gross_objective - constraints.cost_of(self._solution.probabilities)

    def _working_set(self, constraints: Constraints, keep: Sparse) -> WorkingSet:
        model = self._model
        cached = np.ceil(self._solution.probabilities.sum(axis=1))
        counts = np.maximum(cached + 10, _MIN_TOTAL_CANDIDATES / model.site_count).astype(np.int64)
        # Any user may come to count as much as one in the tail, and so repay a file's fill.
        generous = self._weights * (1 + model.fairness_weight * model.user_count / model.tail_count)
        pairs = choose_pairs(model, Limits.of(constraints), generous, counts, Rows.of(keep))
        working = WorkingSet(self._topology, pairs)
        working.set_weights(self._weights)
        return working

    def _annealing(
        self, working: WorkingSet, start: Sparse, constraints: Constraints, monitor: Monitor
    ) -> Annealing:
        x = _repaired(working, working.from_policy(start), constraints)
        return Annealing(working, x, self._gain, self._settings.seed, monitor)

    def _result(
        self, working: WorkingSet, annealing: Annealing, constraints: Constraints
    ) -> Sparse:
        # The search may leave room that only users outside the tail would gain from.
        with interruptible(lambda: None):
            return working.as_policy(_repaired(working, annealing.best.copy(), constraints))


def _repaired(working: WorkingSet, x: Floats, constraints: Constraints) -> Floats:
    """Cut `x` down to the limits. If fill is free, use the room that is left, which never hurts."""
    for site in range(working.model.site_count):
        check_before(working.cost)
        repair(working, x, site, refill=constraints.fill_cost is None)
    return x
