"""A much tighter upper bound for networks of a few sites, by column generation.

A pattern is the set of sites that hold a file, stored as a bit mask. If each file may follow any
distribution over patterns, not only an independent one, the problem becomes a linear program. For
any prices >= 0 on the sites' limits and any CVaR dual weights, its Lagrangian dual gives

    objective <= user_weights @ backhaul_utility + prices @ limits + sum_f max_S profit[f, S]

`profit`, of shape (files, 2 ** sites), is a pattern's gain less the price of its space and fill.
The bound is computed over every file and pattern, so it does not rely on the LP solver's accuracy.
"""

import numpy as np
from scipy.sparse import csc_array, csr_array, vstack

from cellcache.arrays import Flags, Floats, Offsets, Sparse
from cellcache.optimize import highs
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.cvar import project_dual_weights, user_weights
from cellcache.optimize.model import Model
from cellcache.optimize.monitor import Monitor

# Limits on time and memory: the largest dense array, and the files in all caches together.
_MAX_ARRAY_SIZE = 10_000_000
_MAX_CACHED_FILES = 5000


def suits_patterns(model: Model, cached_files: float, max_sites: int) -> bool:
    return (
        model.site_count <= max_sites
        and max(model.file_count, model.point_count) << model.site_count <= _MAX_ARRAY_SIZE
        and max(model.request_cost, model.point_count * model.file_count) <= _MAX_ARRAY_SIZE
        and cached_files <= _MAX_CACHED_FILES
    )


class PatternProgram:
    """The restricted master problem. A column is a file with a pattern.

    The rows are the capacities, the fill budgets, the files and, with fairness, the users. If there
    are too many users for a row each, `dual_weights` stays as it is given.
    """

    def __init__(
        self,
        model: Model,
        constraints: Constraints,
        dual_weights: Floats,
        start: Sparse,
        monitor: Monitor,
    ) -> None:
        self._model, self._sizes, self._monitor = model, constraints.file_sizes, monitor
        self._fill_cost = constraints.fill_cost
        self.dual_weights, self.is_finished = dual_weights, False
        sites, files = model.site_count, model.file_count
        # (patterns, sites) 1 where a pattern contains a site.
        self._holds = (np.arange(1 << sites)[:, None] >> np.arange(sites) & 1).astype(np.float64)
        coverage = model.coverage
        # (points, patterns) What a request gains if its file has that pattern.
        self._point_gain = coverage.weights @ (coverage.members @ self._holds.T > 0)
        has_user_rows = model.fairness_weight > 0 and highs.suits_user_rows(model)
        self._user_requests = model.requests_by_user().tocsc() if has_user_rows else None
        self._demand = model.point_demand(user_weights(model, dual_weights)).toarray()

        bit = 1 << np.arange(sites)
        pinned, banned, self._current = (
            (bit @ table).astype(np.int64)
            for table in (constraints.pinned, constraints.banned, constraints.current)
        )
        banned[constraints.banned_everywhere] = bit.sum()
        banned |= bit[constraints.capacity == 0].sum()
        every = np.arange(1 << sites)
        self._forbidden = (every & banned[:, None] > 0) | (~every & pinned[:, None] > 0)
        self._limits = np.append(
            constraints.capacity, np.minimum(constraints.fill_budget, constraints.capacity)
        )
        # HiGHS has absolute tolerances, so sizes and utilities are brought near 1.
        self._size_unit = float(self._sizes.mean())
        self._gain_unit = float(self._point_gain.max()) / files or 1.0
        self._program = self._new_program(is_pinned=pinned > 0)
        self._first_pattern = self._program.getNumCol()
        # Each column's key, file * patterns + pattern, and its probability in the last solution.
        self._columns = np.zeros(0, dtype=np.int64)
        self._shares = np.zeros(0)
        self._add(np.flatnonzero(pinned), pinned[pinned > 0])
        # The first columns are the `start` policy, rounded at several thresholds.
        for threshold in (0.02, 0.5, 0.98):
            patterns = bit @ (start.toarray() > threshold)
            cached = np.flatnonzero(patterns)
            cached = cached[~self._forbidden[cached, patterns[cached]]]
            self._add(cached, patterns[cached])
        if not len(self._columns):
            # HiGHS gives no prices for an empty program, so file 0 gets the empty pattern.
            self._add(np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.int64))

    def iterate(self) -> float:
        """Solve the program, add each file's most profitable pattern, and return the bound."""
        solution = highs.run(self._program, self._monitor)
        if solution is None or not solution.dual_valid:
            self.is_finished = True
            return np.inf
        model, sites = self._model, self._model.site_count
        self._shares = np.array(solution.col_value)[self._first_pattern :]
        prices, file_prices, user_prices = np.split(
            np.array(solution.row_dual), [2 * sites, 2 * sites + model.file_count]
        )
        prices = prices.clip(min=0) * self._gain_unit / self._size_unit
        if self._user_requests is not None:
            target = -user_prices / model.fairness_weight
            self.dual_weights = project_dual_weights(target, model.tail_count)
        weights, demand = user_weights(model, self.dual_weights), self._demand
        if self._user_requests is not None:
            demand = (weights @ self._user_requests).reshape(demand.shape)

        cost = self._holds @ prices[:sites]
        profit = demand.T @ self._point_gain - self._sizes[:, None] * cost
        if prices[sites:].any() or self._fill_cost is not None:
            fetched = np.arange(1 << sites) & ~self._current[:, None]
            profit -= self._sizes[:, None] * (self._holds @ prices[sites:])[fetched]
            if self._fill_cost is not None:
                profit -= self._fill_cost[:, None] * self._holds.sum(axis=1)[fetched]
        profit[self._forbidden] = -np.inf
        best, best_profit = profit.argmax(axis=1), profit.max(axis=1)
        gaining = np.flatnonzero(best_profit > (file_prices + 1e-7) * self._gain_unit)
        self.is_finished = self._add(gaining, best[gaining]) == 0
        return float(weights @ model.backhaul_utility + prices @ self._limits + best_profit.sum())

    def sample(self, rng: np.random.Generator) -> Sparse:
        """(sites, files) One pattern for each file, drawn from the last solution."""
        files = self._columns[: len(self._shares)] // len(self._holds)
        order = np.argsort(files, kind="stable")
        files, shares = files[order], self._shares[order].clip(min=0)
        ends = np.cumsum(shares)
        # Restart the running sum at each file's first column.
        ends -= (ends - shares)[np.searchsorted(files, files)]
        draw = rng.random(self._model.file_count)[files]
        picked = np.zeros(len(files))
        picked[order] = (ends - shares <= draw) & (draw < ends)
        return self._as_policy(picked)

    def marginals(self) -> Sparse:
        """(sites, files) The probabilities of the last solution, without its correlations."""
        return self._as_policy(self._shares)

    def _as_policy(self, shares: Floats) -> Sparse:
        files, patterns = np.divmod(self._columns[: len(shares)], len(self._holds))
        policy = np.zeros((self._model.file_count, self._model.site_count))
        np.add.at(policy, files, shares[:, None] * self._holds[patterns])
        return csr_array(policy.T.clip(0, 1))

    def _new_program(self, is_pinned: Flags) -> highs.Highs:
        model = self._model
        users = 0 if self._user_requests is None else model.user_count
        floor = -model.backhaul_utility[:users] / self._gain_unit
        program = highs.maximiser(
            np.concatenate([np.full(len(self._limits), -np.inf), is_pinned, floor]),
            np.concatenate(
                [self._limits / self._size_unit, np.ones(len(is_pinned)), np.full(users, np.inf)]
            ),
            self._monitor,
        )
        program.setOptionValue("presolve", "off")
        # New columns leave the last basis feasible, which suits the primal simplex.
        program.setOptionValue("simplex_strategy", 4)
        if users:
            highs.add_cvar(program, model)
        return program

    def _add(self, files: Offsets, patterns: Offsets) -> int:
        """Add the columns that the program does not have yet, and return their number."""
        keys = files * len(self._holds) + patterns
        is_new = ~np.isin(keys, self._columns)
        files, patterns, count = files[is_new], patterns[is_new], int(is_new.sum())
        if count == 0:
            return 0
        self._columns = np.append(self._columns, keys[is_new])
        model, points = self._model, self._model.point_count
        fetched = self._holds[patterns & ~self._current[files]]
        stored = np.hstack([self._holds[patterns], fetched])
        blocks = [
            csc_array(stored.T * self._sizes[files] / self._size_unit),
            csc_array((np.ones(count), files, np.arange(count + 1)), (model.file_count, count)),
        ]
        if self._user_requests is None:
            served = self._demand[:, files] * self._point_gain[:, patterns]
            gain = served.sum(axis=0) / self._gain_unit
        else:
            entries = (files[:, None] + model.file_count * np.arange(points)).ravel()
            served = csc_array(
                (self._point_gain[:, patterns].T.ravel(), entries, points * np.arange(count + 1)),
                shape=(points * model.file_count, count),
            )
            blocks.append(self._user_requests @ served / self._gain_unit)
            gain = (1 - model.fairness_weight) * model.activity @ blocks[-1]
        rows = vstack(blocks, format="csc")
        lower, upper = np.zeros(count), np.full(count, np.inf)
        if self._fill_cost is not None:
            gain -= self._fill_cost[files] * fetched.sum(axis=1) / self._gain_unit
        highs.add_columns(self._program, gain, lower, upper, rows)
        return count
