"""The state that the stages of one solve share."""

import numpy as np

from cellcache.arrays import Floats, Offsets, Sparse
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.limits import Limits
from cellcache.optimize.model import Model
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.rows import Rows
from cellcache.optimize.working_set.candidates import choose_pairs
from cellcache.optimize.working_set.objective import WorkingSet
from cellcache.optimize.working_set.terms import Layout
from cellcache.schemas.problem import SolverSettings

# Far above the rounding error of the sums in a bound, and far below any gap of interest.
_BOUND_MARGIN = 1e-11
# With so few pairs in all, leaving some out saves nothing.
_FEW_PAIRS = 2000


class Search:
    """The best policy so far, the lowest bound so far, and the working set."""

    working: WorkingSet
    chosen_for: Floats
    """The user weights under which the working set's cutoffs hold."""

    def __init__(
        self, model: Model, constraints: Constraints, settings: SolverSettings, monitor: Monitor
    ) -> None:
        self.model, self.constraints, self.monitor = model, constraints, monitor
        self.rng = np.random.default_rng(settings.seed)
        self.target_gap = settings.gap
        self.files_per_cache = _files_per_cache(model, constraints)
        self._limits, self._layout = Limits.of(constraints), Layout(model)
        self._counts = _first_counts(model, self.files_per_cache)
        self._step = 0
        self._backhaul_mean = float(model.activity @ model.backhaul_utility)

        self._best = Rows.of(constraints.pinned)
        self.objective = model.objective_of(model.backhaul_utility)
        """Of `policy`, or less."""
        everything_cached = model.coverage.weights.sum(axis=1)[model.visit_spot]
        self.bound = np.inf
        self.prove(
            model.objective_of(model.backhaul_utility + model.sum_by_user(everything_cached))
        )

    @property
    def policy(self) -> Sparse:
        return self._best.to_sparse(self.model.file_count)

    @property
    def gap(self) -> float:
        return 1 - self.objective / self.bound if self.bound else 0.0

    def is_within_gap(self, objective: float) -> bool:
        return objective >= self.bound * (1 - max(self.target_gap, 10 * _BOUND_MARGIN))

    @property
    def is_proven(self) -> bool:
        return self.is_within_gap(self.objective)

    @property
    def is_over(self) -> bool:
        return self.monitor.expired() or self.is_proven

    @property
    def negligible(self) -> float:
        """A gain in the objective that is not worth more work."""
        return max(self.target_gap / 10, 1e-7) * self.objective

    @property
    def worthwhile(self) -> float:
        """The least that a round of work must close the gap by, for a longer one to follow."""
        return max(self.negligible, (self.bound - self.objective) / 25)

    def mean_utility(self, x: Floats) -> float:
        """The objective where fairness has no weight, far cheaper than the evaluator's."""
        return self._backhaul_mean + self.working.gain(x)

    def offer(self, x: Floats, objective: float) -> None:
        """Keep these feasible probabilities of the working set's pairs if they are the best yet."""
        if objective > self.objective:
            self._best, self.objective = self.working.as_rows(x), objective
            self.report()

    def prove(self, bound: float) -> None:
        self.bound = min(self.bound, float(bound) * (1 + _BOUND_MARGIN))
        self.report()

    def report(self) -> None:
        self._step += 1
        self.monitor.report(self._step, self.objective, self.bound)

    def rebuild(self, user_weights: Floats, keep: Sparse) -> None:
        """Choose the working set afresh for these weights. It includes the pairs of `keep`."""
        # Dropped first, so that there are never two in memory.
        vars(self).pop("working", None)
        pairs = choose_pairs(self.model, self._limits, user_weights, self._counts, Rows.of(keep))
        self.monitor.expired()
        self.working = WorkingSet(self._layout, pairs)
        self.monitor.expired()
        self.working.weigh(user_weights)
        self.chosen_for = user_weights

    def widen(self, unlisted: Floats) -> bool:
        """Have more files considered where the bound leans on those left out, if that matters."""
        if unlisted.sum() <= self.worthwhile:
            return False
        self._counts[unlisted > 0] = 1.5 * self._counts[unlisted > 0] + 1
        return True


def _files_per_cache(model: Model, constraints: Constraints) -> Floats:
    """(sites,) About how many files each cache will hold."""
    sizes = constraints.file_sizes
    if not constraints.has_equal_sizes:
        sizes = sizes[np.argsort(-model.popularity / sizes)]
    return np.searchsorted(np.cumsum(sizes), constraints.capacity, side="right").astype(np.float64)


def _first_counts(model: Model, files_per_cache: Floats) -> Offsets:
    """The more sites share a request's worth, the more different files they hold between them."""
    set_weights = model.coverage.weights.sum(axis=0)
    set_sizes = np.diff(model.coverage.members.indptr)
    sharing = set_weights @ set_sizes / (set_weights.sum() or 1)
    counts = 1.4 * max(1, sharing) * files_per_cache + 10
    return np.maximum(counts, _FEW_PAIRS / model.site_count).astype(np.int64)
