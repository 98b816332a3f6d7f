"""Running work that shares data on several cores, with the same outcome as on one."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from cellcache.arrays import Offsets, Sparse
from cellcache.compiled import in_parts, is_worth_splitting, kernel
from cellcache.optimize.rows import Rows


class Rounds:
    """The rows of a matrix, in rounds within which no two rows share a column."""

    def __init__(self, uses: Sparse) -> None:
        colour = _colour(Rows.of(uses), Rows.of(uses.T.tocsr()))
        self._order = np.argsort(colour, kind="stable")
        edges = np.cumsum(np.bincount(colour + 1))
        self._rounds = [self._order[first:stop] for first, stop in pairwise(edges)]

    def run(self, work: Callable[[Offsets], object], steps: float) -> None:
        """Call `work` on batches of rows, until each row has had its turn."""
        if not is_worth_splitting(steps / len(self._rounds)):
            work(self._order)
            return
        for rows in self._rounds:
            _run_round(work, rows, steps * len(rows) / len(self._order))


def _run_round(work: Callable[[Offsets], object], rows: Offsets, steps: float) -> None:
    in_parts(lambda first, stop: work(rows[first:stop]), len(rows), steps)


@kernel
def _colour(uses: Rows, users: Rows) -> Offsets:
    count = len(uses.start) - 1
    colour, refused_by = np.zeros(count, dtype=np.int64), np.zeros(count + 1, dtype=np.int64)
    for row in range(count):
        for column in uses.column[uses.start[row] : uses.start[row + 1]]:
            for other in users.column[users.start[column] : users.start[column + 1]]:
                if other < row:
                    refused_by[colour[other]] = row + 1
        while refused_by[colour[row]] == row + 1:
            colour[row] += 1
    return colour
