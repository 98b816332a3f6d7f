"""The little of HiGHS that the solver needs."""

from typing import Any, TypeAlias

import highspy
import numpy as np

from cellcache.arrays import Floats, Sparse
from cellcache.optimize.monitor import Monitor

Highs: TypeAlias = Any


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


def make_whole(program: Highs, columns: int) -> None:
    """Restrict the first `columns` columns to whole numbers."""
    kinds = np.full(columns, int(highspy.HighsVarType.kInteger), dtype=np.uint8)
    program.changeColsIntegrality(columns, np.arange(columns, dtype=np.int32), kinds)


def run(program: Highs, monitor: Monitor) -> Any | None:
    """The solution, or None where no feasible one was found in time."""
    if monitor.expired():
        return None
    # HiGHS's clock runs on over all the runs of one program.
    program.setOptionValue("time_limit", program.getRunTime() + monitor.remaining_s)

    def check(event: Any) -> None:
        if monitor.is_cancelled():
            event.interrupt()

    program.cbMipInterrupt.subscribe(check)
    program.run()
    program.cbMipInterrupt.unsubscribe(check)
    is_feasible = program.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
    return program.getSolution() if is_feasible else None
