"""The search with fairness: a primal-dual method for max over x, min over y of the weighted mean.

y, of shape (users,), are the CVaR dual weights of `cvar.py`. Iteration k takes a proximal gradient
step at each site, and an optimistic (extrapolated) step that moves y toward the worst users:

    x <- project((x + site_step * g + r[k] / 2) / (1 + r[k]))
    y <- project(y - dual_step * (T[k] + extrapolation * (T[k] - T[k-1])))

The regularisation r[k] pulls x toward 1/2. It smooths the early iterations, and decays to 0.
"""

from collections.abc import Callable

import numpy as np

from cellcache.arrays import Floats, Sparse
from cellcache.optimize.cvar import project_dual_weights, user_weights
from cellcache.optimize.evaluate import Evaluation
from cellcache.optimize.solver.search import RelaxationBound, Search
from cellcache.optimize.solver.trust_region import TrustRegion, suits_trust_region
from cellcache.optimize.working_set.best_response import (
    best_sweep,
    nearest_feasible,
    smoothed_sweep,
)

# Epochs start at this many iterations, and then double up to `Tuning.max_epoch`.
_FIRST_EPOCH = 8
_MAX_ITERATIONS, _MAX_BOUND_STEPS = 20_000, 64
_TRUST_REGION_STARTS = 7


def maximise_fair(search: Search, start: Sparse | None) -> tuple[Sparse, float] | None:
    """Given a `start`, returns the feasible policy nearest to it, and that policy's objective."""
    method, is_small = _PrimalDual(search, start), suits_trust_region(search.model)
    if is_small and search.uses_patterns:
        method.run(search.tuning.min_iterations, with_bound=False)
        _refine_from_patterns(search, method.mean_dual)
        return method.feasible_start
    method.run(_MAX_ITERATIONS, with_bound=True)
    if search.uses_patterns and not search.is_over:
        search.solve_patterns(method.mean_dual)
    elif not search.is_over:
        # The method's last bound left the working set with these weights.
        search.decompose(user_weights(search.model, method.mean_dual))
    if is_small and not search.is_over:
        _refine(search, [search.policy], lambda: _perturbed_incumbent(search))
    return method.feasible_start


def _refine_from_patterns(search: Search, dual_weights: Floats) -> None:
    program = search.solve_patterns(dual_weights)
    if search.monitor.expired():
        return
    incumbent, marginals = search.policy, program.marginals()
    _rebuild(search, program.dual_weights, incumbent + marginals)
    starts = [incumbent] if search.is_within_gap(search.objective) else [marginals, incumbent]
    _refine(search, starts, lambda: (marginals + program.sample(search.rng)) / 2)


def _refine(search: Search, first_starts: list[Sparse], new_start: Callable[[], Sparse]) -> None:
    """Run the trust-region method from several starts."""
    region, working = TrustRegion(search), search.working
    for attempt in range(_TRUST_REGION_STARTS):
        start = first_starts[attempt] if attempt < len(first_starts) else new_start()
        region.maximise(nearest_feasible(working, working.from_policy(start)))
        if search.is_over:
            return


def _perturbed_incumbent(search: Search) -> Sparse:
    search.working.set_weights(search.cutoff_weights)
    x = search.working.from_policy(search.policy)
    best_sweep(search.perturbed(), x)
    return search.working.as_policy(x)


def _rebuild(search: Search, dual_weights: Floats, keep: Sparse) -> None:
    """Choose candidates and step sizes with a margin, for users who may yet enter the tail."""
    padded = dual_weights + search.tuning.weight_margin / len(dual_weights)
    search.rebuild(user_weights(search.model, padded), keep)


class _PrimalDual:
    """Runs in epochs. Each gets a working set and step sizes for the mean dual weights so far."""

    def __init__(self, search: Search, start: Sparse | None) -> None:
        self._search, model, tuning = search, search.model, search.tuning
        self._dual = self.mean_dual = np.full(model.user_count, 1 / model.user_count)
        self._utility: Floats | None = None
        self._iteration = self._next_bound = 0
        # A slow decay ends a little higher, but a city cannot afford as many iterations as a town.
        affordable = 7000 / model.request_cost ** (1 / 3)
        self._decay_iterations = float(np.clip(affordable, 20, tuning.max_decay_iterations))
        self._history: list[tuple[int, float]] = []
        self.feasible_start: tuple[Sparse, float] | None = None

        _rebuild(search, self.mean_dual, search.policy if start is None else search.policy + start)
        if start is None:
            self._x = search.random_start()
        else:
            self._x = nearest_feasible(search.working, search.working.from_policy(start))
            objective = self._offer(self._x).objective
            self.feasible_start = search.working.as_policy(self._x), objective

    def run(self, max_iterations: int, *, with_bound: bool) -> None:
        search, tuning = self._search, self._search.tuning
        while not search.is_over:
            is_last = self._iteration >= max_iterations or self._has_stalled()
            # Taken now, since bounding sets other weights.
            standalone = search.working.pairs.standalone
            step = 1 / (standalone + (1e-9 * standalone.max() or 1))
            if with_bound and (is_last or self._iteration >= self._next_bound):
                self._tighten_bound()
            if is_last:
                return
            self._run_epoch(min(max(self._iteration, _FIRST_EPOCH), tuning.max_epoch), step)
            self._history.append((self._iteration, search.objective))
            if not search.is_over:
                policy = search.working.as_policy(self._x)
                _rebuild(search, self.mean_dual, search.policy + policy)
                self._x = search.working.from_policy(policy)

    def _has_stalled(self) -> bool:
        """Whether the second half of the iterations so far gained too little to go on."""
        search = self._search
        if self._iteration < search.tuning.min_iterations:
            return False
        earlier = max(value for k, value in self._history if k <= self._iteration / 2)
        return search.objective - earlier <= search.tuning.stall_factor * search.min_progress

    def _run_epoch(self, iterations: int, step: Floats) -> None:
        search, model, tuning, x = self._search, self._search.model, self._search.tuning, self._x
        # A user's step is inversely proportional to how far the caches can move their utility.
        ranges = np.maximum(model.max_gain, 1e-3 * model.max_gain.max() or 1)
        dual_step = tuning.dual_rate * search.cutoff_weights / model.fairness_weight / ranges
        prices = np.zeros((model.site_count, 3))
        mean_x, mean_dual = np.zeros(len(x)), np.zeros(model.user_count)
        for count in range(1, iterations + 1):
            if search.is_over:
                return
            search.working.set_weights(user_weights(model, self._dual))
            decay = (1 + self._iteration / self._decay_iterations) ** 2
            inertia = 1 / (1 + tuning.site_rate * tuning.regularisation / decay)
            smoothed_sweep(search.working, x, inertia, step, tuning.site_rate * inertia, prices)
            self._move_dual(self._offer(x).user_utility, dual_step)
            self._iteration += 1
            mean_x += (x - mean_x) / count
            mean_dual += (self._dual - mean_dual) / count
        if not search.is_over:
            # The iterates circle the saddle point, so their mean is often better than any of them.
            self._offer(mean_x)
            self.mean_dual = (self.mean_dual + mean_dual) / 2

    def _offer(self, x: Floats) -> Evaluation:
        value = self._search.evaluate(x)
        self._search.offer(x, value.objective)
        return value

    def _move_dual(self, utility: Floats, step: Floats) -> None:
        last = utility if self._utility is None else self._utility
        expected = utility + self._search.tuning.extrapolation * (utility - last)
        target = self._dual - step * expected
        self._dual = project_dual_weights(target, self._search.model.tail_count, step)
        self._utility = utility

    def _tighten_bound(self) -> None:
        search = self._search
        weights = user_weights(search.model, self.mean_dual)
        search.working.set_weights(weights)
        bound = RelaxationBound(search, weights)
        bound.tighten(min(_FIRST_EPOCH + self._iteration // 2, _MAX_BOUND_STEPS))
        self._next_bound = max(2 * self._iteration, 4 * _FIRST_EPOCH)
        search.widen(bound.relaxation.excluded_gain)
