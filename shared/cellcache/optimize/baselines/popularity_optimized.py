"""The paper's "Policy 1 (Pop)" and "Policy 2 (Pop)": the optimum for a planner who knows where
users go, but takes them all to be equally active and to want files by their global popularity.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from cellcache.optimize.constraints import Constraints
from cellcache.optimize.model import Model
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.solution import Solution
from cellcache.optimize.solver.solve import solve_auto
from cellcache.schemas.problem import SolverSettings


def solve_popularity_optimized(
    model: Model, constraints: Constraints, settings: SolverSettings, monitor: Monitor
) -> Solution:
    """The search's objective and bound are those of another problem, so neither is passed on."""
    visits = model.demand.visits
    alike = replace(
        model.demand,
        activity=np.full(model.user_count, 1 / model.user_count),
        profiles=csr_array([model.popularity]),
        visits=replace(visits, profile=np.zeros_like(visits.profile)),
    )
    simpler = Model.build(alike, model.tables, model.link_shares, model.objective)
    steps_only = Monitor(
        monitor.remaining_s,
        lambda progress: monitor.report(progress.step or 0, None),
        monitor.is_cancelled,
    )
    found = solve_auto(simpler, constraints, settings, steps_only)
    termination = "converged" if found.termination == "optimal" else found.termination
    return replace(found, termination=termination, upper_bound=None)
