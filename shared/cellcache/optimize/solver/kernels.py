"""Loading the compiled code ahead of a solve, so that the time limit is all the solve's."""

from cellcache.optimize.bounds.relaxation import Relaxation
from cellcache.optimize.constraints import Constraints
from cellcache.optimize.cvar import as_tail_shares
from cellcache.optimize.model import Model
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.solver.annealing import MELTED, anneal, random_start
from cellcache.optimize.solver.search import Search
from cellcache.optimize.solver.whole_files import whole_sweep
from cellcache.optimize.working_set.best_response import feasible
from cellcache.schemas.problem import SolverSettings


def load_kernels(model: Model, constraints: Constraints) -> None:
    """Take each kind of step once, on a tiny problem."""
    search = Search(model, constraints, SolverSettings(), Monitor())
    search.rebuild(model.activity, search.policy)
    Relaxation(search, model.activity).tighten(1)
    x = feasible(search.working, random_start(search))
    anneal(search, search.working, x, 1, MELTED)
    whole_sweep(search.working, x)
    search.mean_utility(x)
    as_tail_shares(model.activity, model.tail_count)
