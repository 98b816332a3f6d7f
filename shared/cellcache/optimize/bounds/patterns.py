"""A much tighter bound for networks of a few sites.

A pattern is the set of sites that hold a file. Giving each file any distribution over patterns,
rather than an independent one, makes the problem a linear program, which column generation solves.
The bound is not that program's value but the Lagrangian at its prices, worked out over every file
and pattern. It therefore holds whatever the LP solver's tolerances are.
"""

import numpy as np
from scipy.sparse import csc_array, csr_array, vstack

from cellcache.arrays import Floats, Offsets, Sparse
from cellcache.optimize import highs
from cellcache.optimize.cvar import as_tail_shares, user_weights
from cellcache.optimize.solver.search import Search

_MAX_SITES = 13
_MAX_PATTERN_VALUES = 10_000_000
_MAX_CACHED_FILES = 5000


def suits_patterns(search: Search) -> bool:
    model = search.model
    return (
        model.site_count <= _MAX_SITES
        and max(model.file_count, model.spot_count) << model.site_count <= _MAX_PATTERN_VALUES
        and max(model.request_steps, model.spot_count * model.file_count) <= _MAX_PATTERN_VALUES
        and search.files_per_cache.sum() <= _MAX_CACHED_FILES
    )


class PatternProgram:
    """Rows: capacities, budgets, one for each file, and one for each user where fairness counts.

    With too many users for a row each, their weights stay as they are given.
    """

    def __init__(self, search: Search, tail_shares: Floats) -> None:
        model, constraints = search.model, search.constraints
        self._search, self._model, self._sizes = search, model, constraints.file_sizes
        self.tail_shares = tail_shares
        sites, files = model.site_count, model.file_count
        self._holds = (np.arange(1 << sites)[:, None] >> np.arange(sites) & 1).astype(np.float64)
        coverage = model.coverage
        self._spot_gain = coverage.weights @ (coverage.members @ self._holds.T > 0)
        self._requests = model.requests_by_user().tocsc()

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
        self._has_user_rows = model.fairness_weight > 0 and model.user_count <= highs.MAX_USER_ROWS
        # HiGHS has absolute tolerances, so sizes and utilities are brought near 1.
        self._size_unit = float(self._sizes.mean())
        self._gain_unit = float(self._spot_gain.max()) / files or 1.0
        self._program = self._new_program(is_pinned=pinned > 0)
        self._first_pattern = self._program.getNumCol()
        self._columns = np.zeros(0, dtype=np.int64)
        self._shares = np.zeros(0)
        self._add(np.flatnonzero(pinned), pinned[pinned > 0])

    def solve(self) -> None:
        """Lower the search's bound as far as patterns can."""
        self._start_from(self._search.policy)
        while not self._search.is_over and self._advance():
            pass

    def _start_from(self, policy: Sparse) -> None:
        """Add the patterns that a good policy suggests."""
        chances = policy.toarray().T
        for level in (0.02, 0.5, 0.98):
            patterns = (chances > level) @ (1 << np.arange(self._model.site_count))
            files = np.flatnonzero(patterns)
            files = files[~self._forbidden[files, patterns[files]]]
            self._add(files, patterns[files])

    def _advance(self) -> bool:
        """One round of column generation, and whether it found new columns."""
        solution = highs.run(self._program, self._search.monitor)
        if solution is None or not solution.dual_valid:
            return False
        model, sites = self._model, self._model.site_count
        self._shares = np.array(solution.col_value)[self._first_pattern :]
        prices, file_prices, user_prices = np.split(
            np.array(solution.row_dual), [2 * sites, 2 * sites + model.file_count]
        )
        prices = prices.clip(min=0) * self._gain_unit / self._size_unit
        if self._has_user_rows:
            self.tail_shares = as_tail_shares(
                -user_prices / model.fairness_weight, model.tail_count
            )
        weights = user_weights(model, self.tail_shares)

        demand = (weights @ self._requests).reshape(model.spot_count, model.file_count)
        cost = self._holds @ prices[:sites]
        if prices[sites:].any():
            fetched = np.arange(1 << sites) & ~self._current[:, None]
            cost = cost + (self._holds @ prices[sites:])[fetched]
        profit = demand.T @ self._spot_gain - self._sizes[:, None] * cost
        profit[self._forbidden] = -np.inf
        best, most = profit.argmax(axis=1), profit.max(axis=1)
        self._search.prove(weights @ model.backhaul_utility + prices @ self._limits + most.sum())
        gaining = np.flatnonzero(most > (file_prices + 1e-7) * self._gain_unit)
        return self._add(gaining, best[gaining]) > 0

    def drawn(self) -> Sparse:
        """(sites, files) One pattern for each file, by the last solution's distributions."""
        files = self._columns[: len(self._shares)] // len(self._holds)
        order = np.argsort(files, kind="stable")
        files, shares = files[order], self._shares[order].clip(min=0)
        ends = np.cumsum(shares)
        ends -= (ends - shares)[np.searchsorted(files, files)]
        point = self._search.rng.random(self._model.file_count)[files]
        picked = np.zeros(len(files))
        picked[order] = (ends - shares <= point) & (point < ends)
        return self._chances(picked)

    def marginals(self) -> Sparse:
        """(sites, files) The probabilities of the last solution, without its correlations."""
        return self._chances(self._shares)

    def _chances(self, shares: Floats) -> Sparse:
        files, patterns = np.divmod(self._columns[: len(shares)], len(self._holds))
        chances = np.zeros((self._model.file_count, self._model.site_count))
        np.add.at(chances, files, shares[:, None] * self._holds[patterns])
        return csr_array(chances.T.clip(0, 1))

    def _new_program(self, is_pinned: Floats) -> highs.Highs:
        model = self._model
        users = model.user_count if self._has_user_rows else 0
        floor = -model.backhaul_utility[:users] / self._gain_unit
        program = highs.maximiser(
            np.concatenate([np.full(len(self._limits), -np.inf), is_pinned, floor]),
            np.concatenate(
                [self._limits / self._size_unit, np.ones(len(is_pinned)), np.full(users, np.inf)]
            ),
        )
        program.setOptionValue("presolve", "off")
        # New columns leave the last basis feasible, which suits the primal simplex.
        program.setOptionValue("simplex_strategy", 4)
        if users:
            highs.add_tail_mean(program, model)
        return program

    def _add(self, files: Offsets, patterns: Offsets) -> int:
        """Add those of the columns that are new, and count them."""
        keys = files * len(self._holds) + patterns
        is_new = ~np.isin(keys, self._columns)
        files, patterns, count = files[is_new], patterns[is_new], int(is_new.sum())
        if count == 0:
            return 0
        self._columns = np.append(self._columns, keys[is_new])
        model, spots = self._model, self._model.spot_count
        entries = (files[:, None] + model.file_count * np.arange(spots)).ravel()
        served = csc_array(
            (self._spot_gain[:, patterns].T.ravel(), entries, spots * np.arange(count + 1)),
            shape=(spots * model.file_count, count),
        )
        user_gain = self._requests @ served / self._gain_unit
        stored = np.hstack([self._holds[patterns], self._holds[patterns & ~self._current[files]]])
        blocks = [
            csc_array(stored.T * self._sizes[files] / self._size_unit),
            csc_array((np.ones(count), files, np.arange(count + 1)), (model.file_count, count)),
        ]
        if self._has_user_rows:
            blocks.append(user_gain)
            weights = (1 - model.fairness_weight) * model.activity
        else:
            weights = user_weights(model, self.tail_shares)
        rows = vstack(blocks, format="csc")
        highs.add_columns(
            self._program, weights @ user_gain, np.zeros(count), np.full(count, np.inf), rows
        )
        return count
