"""Look up a method by its name in `solver.method`. Every method honours every constraint."""

from collections.abc import Callable
from functools import cache
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from cellcache.demand.demand import Demand, Visits
from cellcache.errors import InputError
from cellcache.network.network import Network, UtilityTables
from cellcache.optimize.algorithm1.size import check_size
from cellcache.optimize.baselines import femtocaching, popularity
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.evaluate import evaluate_policy
from cellcache.optimize.model import Model, Solution
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.placement.optimized import optimize_contents
from cellcache.optimize.placement.place import place
from cellcache.schemas.objective import Objective
from cellcache.schemas.problem import Method, SolverSettings

Solver: TypeAlias = Callable[[Model, Constraints, SolverSettings, Monitor], Solution]

_WITHOUT_PRICE = ("algorithm1", "femtocaching", "femtocaching_preferences")


def check_method(method: Method, demand: Demand, network: Network, objective: Objective) -> None:
    """Refuse a problem that `method` cannot solve as it is stated."""
    if objective.fill_price and method in _WITHOUT_PRICE:
        reason = f"`{method}` can't weigh the cost of a fill; use `auto`, or set"
        raise InputError("solver.method", f"{reason} `objective.fill_price` to 0")
    if method == "algorithm1":
        check_size(demand, len(network.site_ids), objective.fairness_weight)


@cache
def load_method(method: Method) -> Solver:
    """Import the method and run it on a tiny problem, which compiles or loads its kernels.

    Call this before the clock starts, so that neither counts against the time limit.
    """
    model, constraints = _tiny_model(), Constraints.of_capacity(np.ones(2), np.ones(3))
    solver: Solver
    match method:
        case "auto":
            from cellcache.optimize.solver.solve import load_kernels, solve_auto

            load_kernels(model, constraints)
            solver = solve_auto
        case "algorithm1":
            from cellcache.optimize.algorithm1.solve import solve_algorithm1

            solver = solve_algorithm1
        case "popularity_optimized":
            from cellcache.optimize.baselines.popularity_optimized import solve_popularity_optimized

            load_method("auto")
            solver = solve_popularity_optimized
        case "femtocaching":
            solver = femtocaching.solve_femtocaching
        case "femtocaching_preferences":
            solver = femtocaching.solve_femtocaching_preferences
        case "global_popularity":
            solver = popularity.global_popularity
        case "local_popularity":
            solver = popularity.local_popularity
    solution = solver(model, constraints, SolverSettings(method=method, tolerance=1), Monitor())
    evaluate_policy(model, solution.probabilities)
    # Every solve also computes the popularity baselines, and places its result.
    popular = popularity.local_popularity(model, constraints)
    place(model, constraints, popular, ["1", "2"], SolverSettings())
    return solver


@cache
def load_placement_search() -> None:
    """The same for the search for whole files, which most solves without fairness don't need."""
    model, constraints = _tiny_model(), Constraints.of_capacity(np.ones(2), np.ones(3))
    solution = Solution(csr_array(np.full((2, 3), 1 / 3)))
    optimize_contents(model, constraints, solution, SolverSettings(), Monitor())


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
