"""Getting a method ready: its imports and its compiled code."""

from functools import cache

import numpy as np
from scipy.sparse import csr_array

from cellcache.demand.demand import Demand, Visits
from cellcache.network.network import UtilityTables
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.evaluate import evaluate_policy
from cellcache.optimize.methods import Solver, load_method
from cellcache.optimize.model import Model
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.solver.kernels import load_kernels
from cellcache.schemas.objective import Objective
from cellcache.schemas.problem import Method, SolverSettings


@cache
def ready_method(method: Method) -> Solver:
    """The method, after a run on a tiny problem. The first call of an installation compiles."""
    solver, model = load_method(method), _tiny_model()
    constraints = Constraints.of_capacity(np.ones(2), np.ones(3))
    if method in ("auto", "popularity_optimized"):
        load_kernels(model, constraints)
    solution = solver(model, constraints, SolverSettings(method=method, tolerance=1), Monitor())
    evaluate_policy(model, solution.probabilities)
    return solver


def _tiny_model() -> Model:
    both = np.arange(2, dtype=np.int32)
    demand = Demand(
        user_ids=["a", "b"],
        file_ids=["x", "y", "z"],
        site_ids=["1", "2"],
        activity=np.full(2, 0.5),
        profiles=csr_array([[0.5, 0.3, 0.2], [0.4, 0.1, 0.5]]),
        visits=Visits(user=both, site=both, profile=both, share=np.ones(2)),
    )
    tables = UtilityTables(
        site_count=2,
        region_cell=both,
        region_share=np.ones(2),
        sources=np.array([both, both[::-1]]),
        cache_utility=np.array([[[3.0, 2.0], [3.0, 2.0]]]),
        backhaul_utility=np.ones((1, 2)),
    )
    return Model.build(demand, tables, None, Objective())
