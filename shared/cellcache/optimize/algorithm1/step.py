"""One geometric program, made convex by working on log z."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import clarabel  # type: ignore[import-untyped]
import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL, dims_to_solver_cones
from scipy.sparse import csc_array

from cellcache.arrays import Floats
from cellcache.optimize.algorithm1.program import Losses
from cellcache.optimize.algorithm1.variables import Choices
from cellcache.optimize.monitor import Monitor

Z_FLOOR = 1e-7


@dataclass(frozen=True, eq=False)
class Answer:
    chances: Floats
    """Within the limits, however the solver fared."""
    is_solved: bool


class GeometricProgram:
    """The paper's GP(n), condensed at the free pairs' present `chances`."""

    def __init__(self, choices: Choices, losses: Losses, chances: Floats) -> None:
        self._choices = choices
        self._log_z = cp.Variable(len(chances))
        loss, definitions = _loss(losses, self._log_z)
        limits = _condensed_limits(choices, self._log_z, (1 - chances).clip(min=Z_FLOOR))
        bounds = [self._log_z <= 0, self._log_z >= np.log(Z_FLOOR)]
        program = cp.Problem(cp.Minimize(loss), [*definitions, limits, *bounds])
        self._conic, _, _ = program.get_problem_data(cp.CLARABEL)

    def solve(self, options: Mapping[str, object], monitor: Monitor) -> Answer:
        """Clarabel is called directly, as `Problem.solve` can't be stopped between iterations."""
        conic = self._conic
        solver = clarabel.DefaultSolver(
            csc_array((len(conic["c"]),) * 2),
            conic["c"],
            conic["A"],
            conic["b"],
            dims_to_solver_cones(conic["dims"]),
            CLARABEL.parse_solver_opts(verbose=False, opts={"max_threads": 1, **options}),
        )
        # An exception can't pass through the solver, so the caller asks the monitor again.
        solver.set_termination_callback(lambda _: monitor.is_cancelled() or not monitor.remaining_s)
        result = solver.solve()
        values = conic["param_prob"].split_solution(np.array(result.x), [self._log_z.id])
        log_z = np.nan_to_num(values[self._log_z.id]).clip(max=0)
        chances = self._choices.within_limits(-np.expm1(log_z))
        return Answer(chances, str(result.status) in ("Solved", "AlmostSolved"))


def _loss(losses: Losses, log_z: Any) -> tuple[Any, list[Any]]:
    """The objective, and the constraints that define its parts. Each term takes one cone."""
    missed = cp.exp(losses.terms @ log_z)
    if losses.user_shares is None:
        return (losses.network_shares @ losses.by_wish) @ missed, []
    # Users share wishes, so a variable for each keeps their rows short.
    wish_loss = cp.Variable(losses.by_wish.shape[0])
    user_loss = losses.user_offsets + losses.user_shares @ wish_loss
    count = losses.tail_count
    worst = cp.max(user_loss) if count == 1 else cp.sum_largest(user_loss, count) / count
    total = losses.network_shares @ wish_loss + losses.fairness_weight * worst
    return total, [losses.by_wish @ missed <= wish_loss]


def _condensed_limits(choices: Choices, log_z: Any, z: Floats) -> Any:
    """A limit asks that sum(size * z) be at least what must be left out.

    The geometric mean, weighted by each file's share of that sum at the present `z`, stands in for
    the sum. It is never larger, so the step stays feasible, and at `z` the two are equal.
    """
    left_out = choices.loads @ z
    shares = choices.loads.multiply(z).multiply(1 / left_out[:, None]).tocsr()
    needed = choices.loads.sum(axis=1) - choices.allowances
    return shares @ log_z >= shares @ np.log(z) + np.log(needed / left_out)
