"""The paper's "Policy 1 (Pop)" and "Policy 2 (Pop)".

They run the default solver with the users' true locations, but assume that all users are equally
active and request files by their global popularity.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from cellcache.optimize.constraints import Constraints
from cellcache.optimize.model import Model, Solution
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.solver.solve import solve_auto
from cellcache.schemas.problem import SolverSettings


def solve_popularity_optimized(
    model: Model, constraints: Constraints, settings: SolverSettings, monitor: Monitor
) -> Solution:
    """The solver's objective and bound belong to the simplified problem, so both are dropped."""
    visits = model.demand.visits
    uniform = replace(
        model.demand,
        activity=np.full(model.user_count, 1 / model.user_count),
        profiles=csr_array([model.popularity]),
        visits=replace(visits, profile=np.zeros_like(visits.profile)),
    )
    simplified = Model.build(uniform, model.tables, model.link_shares, model.objective)
    steps_only = Monitor(
        monitor.remaining_s,
        lambda progress: monitor.report(progress.step or 0, None),
        monitor.is_cancelled,
    )
    found = solve_auto(simplified, constraints, settings, steps_only)
    termination = "converged" if found.termination == "optimal" else found.termination
    return replace(found, termination=termination, upper_bound=None, assumed_model=simplified)
