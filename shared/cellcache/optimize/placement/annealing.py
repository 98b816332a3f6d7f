"""Simulated annealing of whole-file contents, for the objective with its fairness term.

A sweep tries swaps at every site, and then exchanges between neighbours. The temperature and the
width of the smoothed tail fall from sweep to sweep, and users who stay behind the others gain
weight. The exact objective decides which of the contents seen are the best.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import diags_array, triu

from cellcache.arrays import Floats, Offsets
from cellcache.optimize.evaluate import evaluate_rows
from cellcache.optimize.model import Model
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.placement.effects import Reach
from cellcache.optimize.placement.moves import State, Sweep, exchange_files, swap_files
from cellcache.optimize.placement.smooth_tail import SmoothTail
from cellcache.optimize.working_set.objective import WorkingSet

# The first and the last value. Temperatures are shares of what the mean cached file gains, and
# widths are shares of what all caches gain. A run of few sweeps can't recover from so much heat.
_TEMPERATURES, _WIDTHS, _SWEEPS_FOR_FULL_HEAT = (0.06, 0.01), (0.05, 0.02), 200
# The last sweeps polish the best contents, with a lower temperature and width.
_POLISH_SHARE, _POLISH_FACTOR = 0.25, 0.5
# In each sweep, a shift decays, and grows by a share of its user's shortfall of up to three widths.
_SHIFT_DECAY, _SHIFT_RATE, _MAX_SHORTFALL = 0.9, 0.3, 3
# Where files are few, one move changes much, and several short runs at these heats do better.
_SWEEPS_PER_FILE, _MIN_RUN, _HEATS = 8, 25, (1, 4, 16, 2, 8, 32, 4, 16)
_TRIES_PER_FILE = 2
# The cost of all sweeps together, on a small problem.
_EFFORT = 9e7
# A kernel can't be interrupted, so it gets no more sites than cost this much.
_MAX_BATCH_COST = 1e6
_SECONDS_PER_COST = 5e-8


def sweep_cost(model: Model) -> float:
    """About how many requests a sweep reads: each once for every site that can serve it."""
    sites_per_point = np.diff(model.site_weights.indptr)
    # Even a shared profile is copied for each visit, but only for the files near the margin.
    requests = max(model.request_cost, min(model.user_entries, 30 * len(model.requests.user)))
    return max(1.0, requests * sites_per_point.sum() / max(1, np.count_nonzero(sites_per_point)))


def affordable_sweeps(model: Model) -> int:
    """A large network gets fewer sweeps. It needs fewer too, since a single file matters less."""
    cost = sweep_cost(model)
    return int(max(_EFFORT / cost, 5500 / cost ** (1 / 3), 5))


def expected_seconds(model: Model) -> float:
    """A rough estimate of the time that `Annealing.run` takes."""
    return _SECONDS_PER_COST * affordable_sweeps(model) * sweep_cost(model)


class Annealing:
    """One search on a working set, with the best contents so far in `best`."""

    def __init__(
        self, working: WorkingSet, start: Floats, gain: float, seed: int, monitor: Monitor
    ) -> None:
        """`start` must be feasible. `gain` is about what the caches add to the objective."""
        self._working, self._start, self._gain, self._monitor = working, start, gain, monitor
        self._reach, self._rng = Reach.of(working), np.random.default_rng(seed)
        model, self._pairs = working.model, working.pairs
        self._file_count = max(1, int(start.sum()))
        self._batch_size = math.ceil(_MAX_BATCH_COST * model.site_count / sweep_cost(model))
        members, set_weights = model.coverage.members, model.coverage.weights.sum(axis=0)
        self._overlaps = triu(members.T @ diags_array(set_weights) @ members, 1, format="coo")
        self.best, self.objective = start, -math.inf
        self._start_utility = self._best_utility = self.offer(start)

    def offer(self, x: Floats) -> Floats:
        """Keep the feasible contents `x` if they are the best so far. Returns their utilities."""
        utility = evaluate_rows(self._working.model, self._working.as_rows(x), 0.0).user_utility
        self._keep_if_best(x, utility)
        return utility

    def discourage_fetches(self, share: float) -> None:
        """Let moves pay this share of the mean file's gain for a file that a site must fetch."""
        pairs = self._working.pairs
        price = share * self._gain / (pairs.size @ self._start or pairs.size.mean())
        costs = pairs.fill_cost + price * pairs.size * self._working.is_new
        self._pairs = pairs._replace(fill_cost=costs)

    def run(self, target: float) -> None:
        """Search until the objective reaches `target`, or the sweeps or the time are used up."""
        affordable = affordable_sweeps(self._working.model)
        sweeps = min(affordable, max(_MIN_RUN, _SWEEPS_PER_FILE * self._file_count))
        for heat in _HEATS[: affordable // sweeps]:
            self._anneal(
                sweeps, heat * min(1, math.sqrt(affordable / _SWEEPS_FOR_FULL_HEAT)), target
            )

    def _anneal(self, sweeps: int, heat: float, target: float) -> None:
        model, monitor = self._working.model, self._monitor
        users, cooling = model.user_count, sweeps - math.ceil(_POLISH_SHARE * sweeps)
        scratch = np.zeros(users), np.zeros(users + 1, dtype=np.uint32)
        state = State(self._start.copy(), self._start_utility.copy(), *scratch)
        temperatures = (
            heat * self._gain / self._file_count * _schedule(_TEMPERATURES, cooling, sweeps)
        )
        widths = max(heat, math.sqrt(heat)) * self._gain * _schedule(_WIDTHS, cooling, sweeps)
        shifts, step, available_s, is_polishing = np.zeros(users), 0, monitor.remaining_s, False
        while step < sweeps and self.objective < target and not monitor.expired():
            if step >= cooling and not is_polishing:
                state.x[:], state.utility[:], shifts[:] = self.best, self._best_utility, 0
                is_polishing = True
            width = widths[step]
            tail = SmoothTail.at(model, state.utility, shifts, width)
            self._sweep(state, Sweep(tail, temperatures[step], _TRIES_PER_FILE))
            if not is_polishing:
                shortfall = (tail.tail_mean(state.utility) - state.utility) / width
                shortfall = width * shortfall.clip(-_MAX_SHORTFALL, _MAX_SHORTFALL)
                shifts = (_SHIFT_DECAY * shifts + _SHIFT_RATE * shortfall).clip(min=0)
            step += 1
            if 0 < available_s < math.inf:
                # If time is short, skip ahead, so that the run still ends cold.
                step = max(step, int(sweeps * (1 - monitor.remaining_s / available_s)))

    def _sweep(self, state: State, sweep: Sweep) -> None:
        rng, overlaps, sites = self._rng, self._overlaps, self._working.model.site_count
        inputs = self._reach, self._pairs, self._working.terms, sweep, state, rng
        self._in_batches(partial(swap_files, *inputs), rng.permutation(sites))
        self._keep_if_best(state.x, state.utility)
        if overlaps.nnz:
            count = min(sites, overlaps.nnz)
            chosen = rng.choice(overlaps.nnz, count, p=overlaps.data / overlaps.data.sum())
            couples = np.column_stack((overlaps.row[chosen], overlaps.col[chosen]))
            self._in_batches(partial(exchange_files, *inputs), couples.astype(np.int64))
            self._keep_if_best(state.x, state.utility)

    def _in_batches(self, work: Callable[[Offsets], None], rows: Offsets) -> None:
        for first in range(0, len(rows), self._batch_size):
            if self._monitor.expired():
                return
            work(rows[first : first + self._batch_size])

    def _keep_if_best(self, x: Floats, utility: Floats) -> None:
        objective = self._working.model.objective_of(utility) - self._working.cost_of(x)
        if objective > self.objective:
            self.best, self._best_utility, self.objective = x.copy(), utility.copy(), objective


def _schedule(ends: tuple[float, float], cooling: int, sweeps: int) -> Floats:
    """A geometric fall between the `ends` in the `cooling` sweeps, and then a further one."""
    polish = _POLISH_FACTOR * ends[1] * np.geomspace(1, 1 / 3, sweeps - cooling)
    return np.append(np.geomspace(*ends, cooling), polish)
