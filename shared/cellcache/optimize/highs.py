"""Build and run linear programs with HiGHS."""

from typing import Any, TypeAlias

import highspy
import numpy as np
from scipy.sparse import csc_array

from cellcache.arrays import Floats, Sparse
from cellcache.optimize.model import Model
from cellcache.optimize.monitor import Monitor

Highs: TypeAlias = Any

# Each user adds a dense row. With more users, the simplex method is slower than gradient steps.
_MAX_USER_ROWS = 300
# Each row holds its own copy of every profile that its user shares with others.
_MAX_USER_ENTRIES = 2_000_000


def suits_user_rows(model: Model) -> bool:
    return model.user_count <= _MAX_USER_ROWS and model.user_entries <= _MAX_USER_ENTRIES


def maximiser(row_lower: Floats, row_upper: Floats, monitor: Monitor) -> Highs:
    """A maximisation with these rows and no columns yet, which a cancellation interrupts."""
    program = highspy.Highs()
    program.setOptionValue("output_flag", False)
    program.cbSimplexInterrupt.subscribe(
        lambda event: event.interrupt(bool(monitor.is_cancelled()))
    )
    program.changeObjectiveSense(highspy.ObjSense.kMaximize)
    nothing = np.zeros(0, dtype=np.int32)
    starts = np.zeros(len(row_lower), dtype=np.int32)
    program.addRows(len(row_lower), row_lower, row_upper, 0, starts, nothing, np.zeros(0))
    return program


def add_columns(program: Highs, gain: Floats, lower: Floats, upper: Floats, rows: Sparse) -> None:
    entries = rows.tocsc()
    starts, indices = entries.indptr[:-1].astype(np.int32), entries.indices.astype(np.int32)
    program.addCols(len(gain), gain, lower, upper, entries.nnz, starts, indices, entries.data)


def add_cvar(program: Highs, model: Model) -> None:
    """Add eta * CVaR to the objective. The program's last rows must be the users' utilities T.

    This is Rockafellar and Uryasev's form: max over z of z - sum_u max(z - T[u], 0) / m.
    """
    users = model.user_count
    rows = np.zeros((program.getNumRow(), 1 + users))
    rows[-users:] = np.column_stack([-np.ones(users), np.eye(users)])
    gain = model.fairness_weight * np.append(1, np.full(users, -1 / model.tail_count))
    lower = np.append(-np.inf, np.zeros(users))
    add_columns(program, gain, lower, np.full(1 + users, np.inf), csc_array(rows))


def run(program: Highs, monitor: Monitor) -> Any | None:
    """The solution, or None if no feasible one was found in time."""
    if monitor.expired():
        return None
    # HiGHS adds up the time of all runs of one program.
    program.setOptionValue("time_limit", program.getRunTime() + monitor.remaining_s)
    program.run()
    monitor.raise_if_cancelled()
    is_feasible = program.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
    return program.getSolution() if is_feasible else None
