"""The state of one solve, and the steps that its stages share.

Best responses alone stop at a poor local optimum, so the search uses deterministic annealing. At
the inverse temperature beta, a site's smoothed best response maximises

    sum_p g[p] * x[p] - curvature[p] * (x[p] - 1/2) ** 2 / (2 * beta)

where g are the marginal gains. Raising beta slowly lets neighbours divide the files among them.
"""

import numpy as np

from cellcache.arrays import Floats, Offsets, Sparse
from cellcache.optimize.bounds.decomposition import Decomposition, suits_decomposition
from cellcache.optimize.bounds.patterns import PatternProgram, suits_patterns
from cellcache.optimize.bounds.relaxation import Relaxation
from cellcache.optimize.constraints import Constraints, Limits
from cellcache.optimize.evaluate import Evaluation, evaluate_rows
from cellcache.optimize.gap import relative_gap
from cellcache.optimize.model import Model
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.rows import Rows
from cellcache.optimize.solver.tuning import Tuning
from cellcache.optimize.working_set.best_response import best_sweep, smoothed_sweep
from cellcache.optimize.working_set.candidates import choose_pairs
from cellcache.optimize.working_set.objective import WorkingSet
from cellcache.optimize.working_set.terms import Topology
from cellcache.schemas.problem import SolverSettings

# Far above the rounding error of the sums in a bound, and far below any gap of interest.
_BOUND_MARGIN = 1e-11
# Above this inverse temperature, few files change any more.
_FINAL_BETA = 8.0
_MAX_ASCENT_SWEEPS = 30
# The relaxation's steps that give the decomposition its start, and the most steps of its own.
_STARTING_STEPS, _MAX_DECOMPOSITION_STEPS = 96, 60
# The decomposition stops once that many steps together gain too little.
_PATIENCE = 5


class Search:
    """The best policy so far (the incumbent), the lowest bound so far, and the working set."""

    working: WorkingSet

    def __init__(
        self,
        model: Model,
        constraints: Constraints,
        settings: SolverSettings,
        monitor: Monitor,
        tuning: Tuning,
    ) -> None:
        self.model, self.constraints, self.monitor = model, constraints, monitor
        self.settings, self.tuning, self.target_gap = settings, tuning, settings.gap
        self.cutoff_weights = model.activity
        """(users,) The working set's cutoffs are valid for any user weights up to these."""
        self.rng = np.random.default_rng(settings.seed)
        cached_files = _files_per_cache(model, constraints)
        self._limits, self._topology = Limits.of(constraints), Topology(model)
        # Without fairness, nothing couples the groups, and each gets a program of its own.
        is_coupled = model.fairness_weight > 0 or self._topology.group_count == 1
        self.uses_patterns = is_coupled and suits_patterns(
            model, cached_files.sum(), tuning.max_pattern_sites
        )
        self._counts = _candidate_counts(model, cached_files, tuning)
        self.backhaul_mean = float(model.activity @ model.backhaul_utility)

        self._best, self._reports, self.bound = Rows.of(constraints.pinned), 0, np.inf
        self.pin_cost = constraints.cost_of(constraints.pinned)
        self.objective = model.objective_of(model.backhaul_utility) - self.pin_cost
        """That of `policy`. At first it is lower, since it leaves out what pinned files gain."""
        highest_utility = model.objective_of(model.backhaul_utility + model.max_gain)
        self.offer_bound(highest_utility - self.pin_cost)

    @property
    def policy(self) -> Sparse:
        return self._best.to_sparse(self.model.file_count)

    def is_within_gap(self, objective: float) -> bool:
        return relative_gap(objective, self.bound) <= max(self.target_gap, 10 * _BOUND_MARGIN)

    @property
    def is_over(self) -> bool:
        return self.monitor.expired() or self.is_within_gap(self.objective)

    @property
    def negligible(self) -> float:
        """A gain in the objective that is too small to work for."""
        return max(self.target_gap / 10, 1e-7) * (self.objective + self.pin_cost)

    @property
    def min_progress(self) -> float:
        """How much a round must close the gap by, for a longer round to follow."""
        return max(self.negligible, (self.bound - self.objective) / self.tuning.progress_divisor)

    def mean_utility(self, x: Floats) -> float:
        """The objective without fairness. This is far cheaper than the evaluator."""
        return self.backhaul_mean + self.working.gain(x)

    def evaluate(self, x: Floats) -> Evaluation:
        return evaluate_rows(self.model, self.working.as_rows(x), self.working.cost_of(x))

    def offer(self, x: Floats, objective: float) -> None:
        """Make `x`, which must be feasible, the incumbent if it is the best so far."""
        if objective > self.objective:
            self.offer_rows(self.working.as_rows(x), objective)

    def offer_rows(self, policy: Rows, objective: float) -> None:
        if objective > self.objective:
            self._best, self.objective = policy, objective
            self._report()

    def offer_bound(self, bound: float) -> None:
        self.bound = min(self.bound, bound + _BOUND_MARGIN * abs(bound))
        self._report()

    def _report(self) -> None:
        self._reports += 1
        self.monitor.report(self._reports, self.objective, self.bound)

    def rebuild(self, user_weights: Floats, keep: Sparse) -> None:
        """Choose a new working set for these weights. It includes the pairs of `keep`."""
        # The old one is dropped first, so that there are never two in memory.
        vars(self).pop("working", None)
        pairs = choose_pairs(self.model, self._limits, user_weights, self._counts, Rows.of(keep))
        # These steps are long for a city, so look for a cancellation between them.
        self.monitor.expired()
        self.working = WorkingSet(self._topology, pairs)
        self.monitor.expired()
        self.working.set_weights(user_weights)
        self.cutoff_weights = user_weights

    def widen(self, excluded_gain: Floats) -> bool:
        """If excluded files loosen the bound, give their sites more candidates in `rebuild`."""
        if excluded_gain.sum() <= self.min_progress:
            return False
        self._counts[excluded_gain > 0] = 1.5 * self._counts[excluded_gain > 0] + 1
        return True

    def random_start(self) -> Floats:
        is_file = self.working.pairs.file < self.model.file_count
        return np.maximum(self.working.is_pinned, 0.5 * self.rng.random(len(is_file)) * is_file)

    def perturbed(self) -> WorkingSet:
        """The working set with noise on its gains, under which a file can move between sites."""
        sigma = self.rng.uniform(0, self.tuning.max_perturbation)
        return self.working.scaled(self.rng.lognormal(0, sigma, len(self.working.pairs.file)))

    def anneal(self, working: WorkingSet, x: Floats, sweeps: int, first_beta: float) -> None:
        if not working.has_overlaps:
            return
        step, prices = 1 / working.curvature, np.zeros((self.model.site_count, 3))
        for beta in np.geomspace(first_beta, _FINAL_BETA, sweeps):
            if self.monitor.expired():
                break
            smoothed_sweep(working, x, 0.0, step, beta, prices)

    def ascend(self, working: WorkingSet, x: Floats, *, whole_files: bool = False) -> None:
        """Repeat best responses until they no longer gain. `x` ends feasible, even out of time."""
        # The first sweep may lose, since it also makes `x` feasible.
        best_sweep(working, x, whole_files=whole_files)
        tolerance = self.negligible / 20
        for _ in range(_MAX_ASCENT_SWEEPS if working.has_overlaps else 0):
            if self.monitor.expired():
                break
            if best_sweep(working, x, whole_files=whole_files) <= tolerance:
                break

    def solve_patterns(self, dual_weights: Floats) -> PatternProgram:
        """Lower the bound by column generation."""
        program = PatternProgram(
            self.model, self.constraints, dual_weights, self.policy, self.monitor
        )
        while not program.is_finished and not self.is_over:
            self.offer_bound(program.iterate())
        return program

    def decompose(self, user_weights: Floats) -> None:
        """Lower the bound by decomposition. The working set's gains must be for these weights."""
        tuning, monitor = self.tuning, self.monitor
        is_close = relative_gap(self.objective, self.bound) <= tuning.min_decomposition_gap
        if self.is_over or is_close or not suits_decomposition(self.working):
            return
        # The steps that follow improve the result itself, so they keep half of the time.
        reserved_s = monitor.remaining_s / 2
        start = Relaxation(self.working, self.policy, tuning.multiplier_step)
        for _ in range(_STARTING_STEPS):
            if self.is_over or monitor.remaining_s < reserved_s:
                return
            start.step()
        decomposition = Decomposition(self.working, start, tuning.max_bucket_sites)
        backhaul, lowest = float(user_weights @ self.model.backhaul_utility), [np.inf] * _PATIENCE
        affordable = tuning.decomposition_cost / decomposition.cost
        for _ in range(int(min(_MAX_DECOMPOSITION_STEPS, affordable))):
            if self.is_over or monitor.remaining_s < reserved_s:
                return
            lowest.append(min(lowest[-1], backhaul + decomposition.step()))
            self.offer_bound(lowest[-1])
            if lowest[-1 - _PATIENCE] - lowest[-1] <= self.min_progress:
                return


class RelaxationBound:
    """Lowers the search's bound. The working set's gains must be those for `user_weights`."""

    def __init__(self, search: Search, user_weights: Floats) -> None:
        if (user_weights > search.cutoff_weights).any():
            raise ValueError("The working set's cutoffs do not hold for these weights.")
        self.relaxation = Relaxation(search.working, search.policy, search.tuning.multiplier_step)
        self._search, self._backhaul = search, float(user_weights @ search.model.backhaul_utility)
        self._bounds: list[float] = []
        self.has_converged = False

    def offer(self) -> float:
        """Offer the search the bound at the current multipliers, and return it."""
        bound = self._backhaul + self.relaxation.bound()
        self._search.offer_bound(bound)
        return bound

    def tighten(self, steps: int) -> None:
        """Take about that many steps, or fewer if the bound converges."""
        search, bounds = self._search, self._bounds
        if not search.working.has_overlaps:
            # There are no multipliers to improve.
            self.offer()
            self.has_converged = True
        for _ in range(0, steps, search.tuning.steps_per_check):
            for _ in range(search.tuning.steps_per_check):
                if self.has_converged or search.is_over:
                    return
                self.relaxation.step()
            bounds.append(self.offer())
            if checks := len(bounds) - 1:
                # The error falls like 1 / checks, so this estimates what is left of it.
                error = abs(bounds[-2] - bounds[-1]) * checks
                self.has_converged = error <= search.tuning.bound_tolerance * search.min_progress


def _files_per_cache(model: Model, constraints: Constraints) -> Floats:
    """(sites,) About how many files each cache will hold."""
    sizes = constraints.file_sizes
    if not constraints.has_equal_sizes:
        sizes = sizes[np.argsort(-model.popularity / sizes)]
    return np.searchsorted(np.cumsum(sizes), constraints.capacity, side="right").astype(np.float64)


def _candidate_counts(model: Model, cached_files: Floats, tuning: Tuning) -> Offsets:
    """(sites,) The more sites can serve a request, the more different files they hold together."""
    set_weights = model.coverage.weights.sum(axis=0)
    mean_set_size = set_weights @ np.diff(model.coverage.members.indptr) / (set_weights.sum() or 1)
    counts = tuning.candidate_factor * max(1, mean_set_size) * cached_files + 10
    return np.maximum(counts, tuning.min_total_candidates / model.site_count).astype(np.int64)
