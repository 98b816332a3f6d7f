"""The last digits of a small fairness problem, by a sequence of linear programs.

Each program maximises the objective with every user's utility linearised, inside a box around the
policy. Gradient steps circle a max-min optimum for long; these programs land on it.
"""

import numpy as np
from scipy.sparse import csc_array, csr_array, vstack

from cellcache.arrays import Floats, Sparse
from cellcache.optimize import highs
from cellcache.optimize.evaluate import evaluate_rows
from cellcache.optimize.model import Model
from cellcache.optimize.solver.search import Search
from cellcache.optimize.working_set.best_response import feasible

_MAX_STEPS = 40
_MAX_SLOPES = 2_000_000


def suits_trust_region(model: Model) -> bool:
    slopes = max(model.coverage.members.nnz, model.reach.nnz) * model.file_count
    return model.user_count <= highs.MAX_USER_ROWS and slopes <= _MAX_SLOPES


class TrustRegion:
    """Climbs from any feasible point of the search's present working set."""

    def __init__(self, search: Search) -> None:
        self._search, model, working = search, search.model, search.working
        self._requests = model.requests_by_user().tocsc()
        pairs, members = working.pairs, model.coverage.members.tocoo()
        self._loads, self._limits = working.limit_rows()
        self._site = working.pair_site
        self._lowest = working.pinned_only()
        self._highest = (pairs.file < model.file_count).astype(np.float64)

        # For each membership of a site in a set, the set's other sites; -1 is a site with nothing.
        sets = np.full((members.shape[0], working.layout.largest_set), -1)
        sets[members.row, np.arange(members.nnz) - model.coverage.members.indptr[members.row]] = (
            members.col
        )
        self._others = np.where(sets[members.row] == members.col[:, None], -1, sets[members.row])
        reach = model.reach.tocoo()
        weights = model.coverage.weights[reach.row][:, members.row].tocoo()
        own = reach.col[weights.row] == members.col[weights.col]
        self._weights = csr_array(
            (weights.data[own], (weights.row[own], weights.col[own])), shape=weights.shape
        )
        # Each pair meets each spot in its site's reach.
        by_site = csr_array((np.arange(1.0, reach.nnz + 1), (reach.col, reach.row)))
        by_site.resize(model.site_count, model.spot_count)
        meetings = by_site[self._site].multiply(self._highest[:, None]).tocsr()
        meetings.eliminate_zeros()
        self._entry, self._start = meetings.data.astype(np.int64) - 1, meetings.indptr
        self._file = np.repeat(pairs.file, np.diff(self._start)).astype(np.int64)
        self._row = meetings.indices.astype(np.int64) * model.file_count + self._file

    def climb(self, x: Floats) -> None:
        """Offer the search the local optimum above `x`."""
        search, working = self._search, self._search.working
        value = evaluate_rows(search.model, working.as_rows(x))
        radius, basis = 0.3, None
        for _ in range(_MAX_STEPS):
            search.offer(x, value.objective)
            slopes = self._slopes(x)
            program = self._program(x, slopes, value.user_utility - slopes @ x, radius)
            if basis is not None:
                program.setBasis(basis)
            solution = highs.run(program, search.monitor)
            if solution is None:
                break
            basis = program.getBasis()
            moved = feasible(working, np.array(solution.col_value[: len(x)]))
            promised = search.model.objective_of(value.user_utility + slopes @ (moved - x))
            if (hope := promised - value.objective) <= 0:
                break
            trial = evaluate_rows(search.model, working.as_rows(moved))
            kept = (trial.objective - value.objective) / hope
            radius = min(1, radius * (2 if kept > 0.75 else 1 if kept > 0.25 else 0.4))
            if kept > 0:
                x, value = moved, trial
            if hope < search.negligible / 20:
                break
        search.offer(x, value.objective)

    def _slopes(self, x: Floats) -> Sparse:
        """(users, pairs) The derivatives of the users' utilities."""
        model = self._search.model
        missed = np.ones((model.site_count + 1, model.file_count + 1))
        missed[self._site, self._search.working.pairs.file] -= x
        gain = self._weights @ missed[self._others].prod(axis=1)
        return self._requests @ csc_array(
            (gain[self._entry, self._file], self._row, self._start),
            shape=(self._requests.shape[1], len(x)),
        )

    def _program(self, x: Floats, slopes: Sparse, intercept: Floats, radius: float) -> highs.Highs:
        model = self._search.model
        unit = self._search.bound / model.file_count
        program = highs.maximiser(
            np.append(np.full(len(self._limits), -np.inf), -intercept / unit),
            np.append(self._limits, np.full(model.user_count, np.inf)),
        )
        program.setOptionValue("presolve", "off")
        highs.add_columns(
            program,
            (1 - model.fairness_weight) * model.activity @ slopes / unit,
            np.maximum(self._lowest, x - radius),
            np.minimum(self._highest, x + radius),
            vstack([self._loads, slopes / unit], format="csc"),
        )
        highs.add_tail_mean(program, model)
        return program
