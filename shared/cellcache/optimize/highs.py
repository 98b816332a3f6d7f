"""The little of HiGHS that the solver needs."""

from typing import Any, TypeAlias

import highspy
import numpy as np
from scipy.sparse import csc_array

from cellcache.arrays import Floats, Sparse
from cellcache.optimize.model import Model
from cellcache.optimize.monitor import Monitor

Highs: TypeAlias = Any

# Users' rows are dense, and with more of them the simplex method falls behind gradient steps.
MAX_USER_ROWS = 300


def maximiser(row_lower: Floats, row_upper: Floats) -> Highs:
    """A silent, repeatable program with these rows and no columns yet."""
    program = highspy.Highs()
    program.setOptionValue("output_flag", False)
    program.changeObjectiveSense(highspy.ObjSense.kMaximize)
    nothing = np.zeros(0, dtype=np.int32)
    starts = np.zeros(len(row_lower), dtype=np.int32)
    program.addRows(len(row_lower), row_lower, row_upper, 0, starts, nothing, np.zeros(0))
    return program


def add_columns(program: Highs, gain: Floats, lower: Floats, upper: Floats, rows: Sparse) -> None:
    entries = rows.tocsc()
    starts, indices = entries.indptr[:-1].astype(np.int32), entries.indices.astype(np.int32)
    program.addCols(len(gain), gain, lower, upper, entries.nnz, starts, indices, entries.data)


def add_tail_mean(program: Highs, model: Model) -> None:
    """Add the fair part of the objective, given that the last rows are the users' utilities.

    The tail's mean is the most of: a level, less the mean shortfall from that level.
    """
    users = model.user_count
    rows = np.zeros((program.getNumRow(), 1 + users))
    rows[-users:] = np.column_stack([-np.ones(users), np.eye(users)])
    gain = model.fairness_weight * np.append(1, np.full(users, -1 / model.tail_count))
    lower = np.append(-np.inf, np.zeros(users))
    add_columns(program, gain, lower, np.full(1 + users, np.inf), csc_array(rows))


def run(program: Highs, monitor: Monitor) -> Any | None:
    """The solution, or None where no feasible one was found in time."""
    if monitor.expired():
        return None
    # HiGHS's clock runs on over all the runs of one program.
    program.setOptionValue("time_limit", program.getRunTime() + monitor.remaining_s)
    program.run()
    is_feasible = program.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
    return program.getSolution() if is_feasible else None
