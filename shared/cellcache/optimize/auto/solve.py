"""The default method."""

import numpy as np

from cellcache.formats.documents.settings import SolverSettings
from cellcache.optimize.auto.candidates import choose_pairs
from cellcache.optimize.auto.sweeps import best_sweep, soft_sweep, stiffness_of
from cellcache.optimize.auto.working_set import Layout, WorkingSet
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.limits import Limits
from cellcache.optimize.model import Model
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.rows import Rows
from cellcache.optimize.solution import Solution


def solve_auto(
    model: Model, constraints: Constraints, settings: SolverSettings, monitor: Monitor
) -> Solution:
    counts = (4 * constraints.capacity / constraints.file_sizes.mean()).astype(np.int64) + 20
    keep = Rows.of(constraints.current)
    pairs = choose_pairs(model, Limits.of(constraints), model.activity, counts, keep)
    working = WorkingSet(Layout(model), pairs)
    working.weigh(model.activity)
    x, step = working.pinned_only(), 1 / stiffness_of(working)
    prices = np.zeros((model.site_count, 3))
    for rate in np.geomspace(1, 50, 30):
        monitor.expired()
        soft_sweep(working, x, 0.0, step, rate, prices)
    for _ in range(3):
        best_sweep(working, x)
    return Solution(working.as_policy(x))
