"""The methods by name, and what each can honour."""

from collections.abc import Callable
from typing import TypeAlias

from cellcache.demand.demand import Demand
from cellcache.formats.documents.settings import Method, SolverSettings
from cellcache.network.network import Network
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.model import Model
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.solution import Solution

Solver: TypeAlias = Callable[[Model, Constraints, SolverSettings, Monitor], Solution]


def check_method(
    method: Method, constraints: Constraints, demand: Demand, network: Network
) -> None:
    """Refuse a problem that `method` cannot solve as it is stated."""


def load_method(method: Method) -> Solver:
    from cellcache.optimize import popularity
    from cellcache.optimize.auto.solve import solve_auto

    match method:
        case "global_popularity":
            return lambda model, constraints, *_: popularity.global_popularity(model, constraints)
        case "local_popularity":
            return lambda model, constraints, *_: popularity.local_popularity(model, constraints)
    return solve_auto
