"""The methods by name. Each honours every constraint."""

from collections.abc import Callable
from typing import TypeAlias

from cellcache.demand.demand import Demand
from cellcache.network.network import Network
from cellcache.optimize.algorithm1.size import check_size
from cellcache.optimize.baselines import femtocaching, popularity
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.model import Model
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.solution import Solution
from cellcache.schemas.objective import Objective
from cellcache.schemas.problem import Method, SolverSettings

Solver: TypeAlias = Callable[[Model, Constraints, SolverSettings, Monitor], Solution]


def check_method(method: Method, demand: Demand, network: Network, objective: Objective) -> None:
    """Refuse a problem that `method` cannot solve as it is stated."""
    if method == "algorithm1":
        check_size(demand, len(network.site_ids), objective.fairness_weight)


def load_method(method: Method) -> Solver:
    """Import the method now, so that its time limit need not pay for that."""
    match method:
        case "auto":
            from cellcache.optimize.solver.solve import solve_auto

            return solve_auto
        case "algorithm1":
            from cellcache.optimize.algorithm1.solve import solve_algorithm1

            return solve_algorithm1
        case "popularity_optimized":
            from cellcache.optimize.baselines.popularity_optimized import solve_popularity_optimized

            return solve_popularity_optimized
        case "femtocaching":
            return femtocaching.solve_femtocaching
        case "femtocaching_preferences":
            return femtocaching.solve_femtocaching_preferences
        case "global_popularity":
            return lambda model, constraints, *_: popularity.global_popularity(model, constraints)
        case "local_popularity":
            return lambda model, constraints, *_: popularity.local_popularity(model, constraints)
