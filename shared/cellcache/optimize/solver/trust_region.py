"""Refine a small problem with fairness by sequential linear programming in a trust region.

Each program maximises the objective with every user's utility linearised at the current x:

    T(x') ~ T(x) + jacobian @ (x' - x),  with |x' - x| <= radius for every pair

The Jacobian has the shape (users, pairs). The primal-dual method circles a max-min optimum for a
long time, whereas a linear program can land on it exactly.
"""

import numpy as np
from scipy.sparse import csc_array, csr_array, vstack

from cellcache.arrays import Floats, Sparse
from cellcache.optimize import highs
from cellcache.optimize.model import Model
from cellcache.optimize.solver.search import Search
from cellcache.optimize.working_set.best_response import nearest_feasible

_FIRST_RADIUS, _MAX_STEPS = 0.3, 40
_MIN_UNIT = 1e-8
# A limit on time and memory: the size of the dense arrays behind the Jacobian.
_MAX_ARRAY_SIZE = 2_000_000


def suits_trust_region(model: Model) -> bool:
    size = max(model.coverage.members.nnz, model.site_weights.nnz) * model.file_count
    return highs.suits_user_rows(model) and size <= _MAX_ARRAY_SIZE


class TrustRegion:
    """A local search over the pairs of the search's current working set."""

    def __init__(self, search: Search) -> None:
        self._search, model, working = search, search.model, search.working
        self._requests = model.requests_by_user().tocsc()
        pairs, members = working.pairs, model.coverage.members.tocoo()
        self._loads, self._limits = working.limit_rows()
        self._site = working.pair_site
        self._lowest = working.is_pinned
        self._highest = (pairs.file < model.file_count).astype(np.float64)

        # For each membership of a site in a set, the set's other sites. -1 is an empty site.
        sets = np.full((members.shape[0], working.topology.largest_set), -1)
        sets[members.row, np.arange(members.nnz) - model.coverage.members.indptr[members.row]] = (
            members.col
        )
        self._others = np.where(sets[members.row] == members.col[:, None], -1, sets[members.row])
        # An edge is a demand point and a site that serves it. `_weights` is (edges, memberships).
        edges = model.site_weights.tocoo()
        weights = model.coverage.weights[edges.row][:, members.row].tocoo()
        own = edges.col[weights.row] == members.col[weights.col]
        entries = weights.data[own], (weights.row[own], weights.col[own])
        self._weights = csr_array(entries, shape=weights.shape)
        # The CSC structure of dG[i, f] / dx[p]: each pair has an entry for each edge of its site.
        by_site = csr_array((np.arange(1.0, edges.nnz + 1), (edges.col, edges.row)))
        by_site.resize(model.site_count, model.point_count)
        by_pair = by_site[self._site].multiply(self._highest[:, None]).tocsr()
        by_pair.eliminate_zeros()
        self._edge, self._start = by_pair.data.astype(np.int64) - 1, by_pair.indptr
        self._file = np.repeat(pairs.file, np.diff(self._start)).astype(np.int64)
        self._row = by_pair.indices.astype(np.int64) * model.file_count + self._file

    def maximise(self, x: Floats) -> None:
        """Ascend from the feasible `x` to a local optimum, and offer each iterate to the search."""
        search, working = self._search, self._search.working
        value = search.evaluate(x)
        radius, basis = _FIRST_RADIUS, None
        for _ in range(_MAX_STEPS):
            search.offer(x, value.objective)
            jacobian = self._jacobian(x)
            program = self._program(x, jacobian, value.user_utility - jacobian @ x, radius)
            if basis is not None:
                program.setBasis(basis)
            solution = highs.run(program, search.monitor)
            if solution is None:
                break
            basis = program.getBasis()
            moved = nearest_feasible(working, np.array(solution.col_value[: len(x)]))
            predicted = search.model.objective_of(value.user_utility + jacobian @ (moved - x))
            if (predicted_gain := predicted - working.cost_of(moved) - value.objective) <= 0:
                break
            trial = search.evaluate(moved)
            ratio = (trial.objective - value.objective) / predicted_gain
            radius = min(1, radius * (2 if ratio > 0.75 else 1 if ratio > 0.25 else 0.4))
            if ratio > 0:
                x, value = moved, trial
            if predicted_gain < search.negligible / 20:
                break
        search.offer(x, value.objective)

    def _jacobian(self, x: Floats) -> Sparse:
        """(users, pairs) The derivatives of the users' utilities at `x`."""
        model = self._search.model
        missed = np.ones((model.site_count + 1, model.file_count + 1))
        missed[self._site, self._search.working.pairs.file] -= x
        gain = self._weights @ missed[self._others].prod(axis=1)
        return self._requests @ csc_array(
            (gain[self._edge, self._file], self._row, self._start),
            shape=(self._requests.shape[1], len(x)),
        )

    def _program(
        self, x: Floats, jacobian: Sparse, intercept: Floats, radius: float
    ) -> highs.Highs:
        search, model = self._search, self._search.model
        # Where nothing can be gained, the bound is a rounding error, and too small for a unit.
        least = _MIN_UNIT * np.abs(jacobian.data).max(initial=0)
        unit = max((search.bound + search.pin_cost) / model.file_count, least) or 1.0
        mean_gain = (1 - model.fairness_weight) * model.activity @ jacobian
        program = highs.maximiser(
            np.append(np.full(len(self._limits), -np.inf), -intercept / unit),
            np.append(self._limits, np.full(model.user_count, np.inf)),
            search.monitor,
        )
        program.setOptionValue("presolve", "off")
        highs.add_columns(
            program,
            (mean_gain - search.working.pairs.fill_cost) / unit,
            np.maximum(self._lowest, x - radius),
            np.minimum(self._highest, x + radius),
            vstack([self._loads, jacobian / unit], format="csc"),
        )
        highs.add_cvar(program, model)
        return program
