"""One geometric program of Algorithm 1, in z = 1 - c. It is convex in log z.

A request class is a demand point and a file. What it loses to cache misses is a posynomial:

    loss = coefficients @ exp(exponents @ log z)

Each monomial is the probability that no site of one set holds one file. Its coefficient is the
drop in utility from one source to the next, where the paper misprints the drop to the backhaul.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import clarabel  # type: ignore[import-untyped]
import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL, dims_to_solver_cones
from scipy.sparse import csc_array, csr_array

from cellcache.arrays import Floats, Offsets, Sparse
from cellcache.optimize.algorithm1.variables import Variables
from cellcache.optimize.evaluate import evaluate_policy
from cellcache.optimize.model import Model
from cellcache.optimize.monitor import Monitor

_Z_FLOOR = 1e-7


@dataclass(frozen=True, eq=False)
class Losses:
    model: Model
    exponents: Sparse
    """(monomials, free pairs) 1 where a pair's z is a factor of a monomial."""
    coefficients: Sparse
    """(request classes, monomials) In units of the largest loss."""
    network_shares: Floats
    """(request classes,) Shares of all requests, times 1 - `fairness_weight`."""
    user_shares: Sparse | None
    """(users, request classes) Shares of each user's requests. None without fairness."""
    user_offsets: Floats
    """(users,) How far each user's utility without losses is below the highest such utility."""

    @classmethod
    def of(cls, model: Model, variables: Variables) -> Self:
        by_user = model.requests_by_user() if model.fairness_weight > 0 else None
        demand = model.point_demand(model.activity).tocoo()
        demand_keys = demand.row.astype(np.int64) * model.file_count + demand.col
        # The requests of a user with no activity count for fairness only.
        keys = demand_keys if by_user is None else np.union1d(demand_keys, by_user.indices)
        shares = np.zeros(len(keys))
        shares[np.searchsorted(keys, demand_keys)] = demand.data

        exponents, coefficients = _expand(model, variables, *np.divmod(keys, model.file_count))
        kept = np.flatnonzero(np.diff(coefficients.indptr))
        unit = coefficients.sum(axis=1).max(initial=0) or 1
        lossless = variables.as_policy(np.ones(exponents.shape[1]))
        best = evaluate_policy(model, lossless).user_utility
        return cls(
            model=model,
            exponents=exponents,
            coefficients=coefficients[kept] / unit,
            network_shares=(1 - model.fairness_weight) * shares[kept],
            user_shares=None if by_user is None else _columns(by_user, keys[kept]),
            user_offsets=(best.max() - best) / unit,
        )


def _expand(
    model: Model, variables: Variables, points: Offsets, files: Offsets
) -> tuple[Sparse, Sparse]:
    """The exponents and coefficients, without the monomials that are constant."""
    weights, members = model.coverage.weights[points].tocoo(), model.coverage.members
    file = np.searchsorted(variables.files, files[weights.row])
    keys, term_of_weight = np.unique(
        weights.col.astype(np.int64) * len(variables.files) + file, return_inverse=True
    )
    term_set, term_file = np.divmod(keys, len(variables.files))
    factors = members[term_set].tocoo()
    term, pair = factors.row, (factors.col, term_file[factors.row])
    is_free = variables.is_free[pair]
    is_open = np.bincount(term, is_free, len(keys)) > 0
    is_open &= np.bincount(term, variables.is_cached[pair], len(keys)) == 0
    exponents = csr_array(
        (np.ones(is_free.sum()), (term[is_free], variables.pair_numbers[pair][is_free])),
        shape=(len(keys), variables.loads.shape[1]),
    )
    coefficients = csr_array(
        (weights.data, (weights.row, term_of_weight)), shape=(len(points), len(keys))
    )
    return exponents[is_open], coefficients[:, is_open]


def _columns(matrix: Sparse, columns: Offsets) -> Sparse:
    """`matrix[:, columns]` for sorted columns, without an array as long as the matrix is wide."""
    entries = matrix.tocoo()
    is_kept = np.isin(entries.col, columns, kind="sort")
    place = entries.row[is_kept], np.searchsorted(columns, entries.col[is_kept])
    return csr_array((entries.data[is_kept], place), shape=(matrix.shape[0], len(columns)))


class GeometricProgram:
    """The paper's GP(n), condensed at the free pairs' current probabilities `x`."""

    def __init__(self, variables: Variables, losses: Losses, x: Floats) -> None:
        self._variables, self._log_z = variables, cp.Variable(len(x))
        loss, definitions = _loss(losses, self._log_z)
        limits = _condensed_limits(variables, self._log_z, (1 - x).clip(min=_Z_FLOOR))
        bounds = [self._log_z <= 0, self._log_z >= np.log(_Z_FLOOR)]
        program = cp.Problem(cp.Minimize(loss), [*definitions, limits, *bounds])
        self._conic, _, _ = program.get_problem_data(cp.CLARABEL)

    def solve(self, options: Mapping[str, object], monitor: Monitor) -> tuple[Floats, bool]:
        """Probabilities that are always within the limits, and whether the program was solved."""
        # Clarabel is called directly, since `Problem.solve` cannot be stopped between iterations.
        conic = self._conic
        solver = clarabel.DefaultSolver(
            csc_array((len(conic["c"]),) * 2),
            conic["c"],
            conic["A"],
            conic["b"],
            dims_to_solver_cones(conic["dims"]),
            CLARABEL.parse_solver_opts(verbose=False, opts={"max_threads": 1, **options}),
        )
        # An exception cannot pass through the solver, so the caller asks the monitor again.
        solver.set_termination_callback(lambda _: monitor.is_cancelled() or not monitor.remaining_s)
        result = solver.solve()
        values = conic["param_prob"].split_solution(np.array(result.x), [self._log_z.id])
        log_z = np.nan_to_num(values[self._log_z.id]).clip(max=0)
        x = self._variables.within_limits(-np.expm1(log_z))
        return x, str(result.status) in ("Solved", "AlmostSolved")


def _loss(losses: Losses, log_z: Any) -> tuple[Any, list[Any]]:
    """The objective, and the constraints that define its parts. Each monomial takes one cone."""
    missed = cp.exp(losses.exponents @ log_z)
    if losses.user_shares is None:
        return (losses.network_shares @ losses.coefficients) @ missed, []
    # Users share request classes, so a variable for each class keeps the users' rows short.
    class_loss = cp.Variable(losses.coefficients.shape[0])
    user_loss = losses.user_offsets + losses.user_shares @ class_loss
    count = losses.model.tail_count
    worst = cp.max(user_loss) if count == 1 else cp.sum_largest(user_loss, count) / count
    total = losses.network_shares @ class_loss + losses.model.fairness_weight * worst
    return total, [losses.coefficients @ missed <= class_loss]


def _condensed_limits(variables: Variables, log_z: Any, z: Floats) -> Any:
    """A limit requires sum(size * z) to be at least the size that must be left out.

    Condensation replaces that sum by a weighted geometric mean, which equals it at the current `z`
    and is never larger. So the step stays feasible.
    """
    left_out = variables.loads @ z
    shares = variables.loads.multiply(z).multiply(1 / left_out[:, None]).tocsr()
    needed = variables.loads.sum(axis=1) - variables.allowances
    return shares @ log_z >= shares @ np.log(z) + np.log(needed / left_out)
