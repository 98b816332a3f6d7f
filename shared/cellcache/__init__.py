"""Which files each base station should cache tonight.

The names here, and those in `cellcache.client`, are the public Python interface. All other modules
are internal. They load at first use, so that the client needs none of the numerical stack.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from cellcache.errors import CancelledError, CellcacheError, InputError
from cellcache.version import __version__

if TYPE_CHECKING:
    from cellcache.planning.load import load_problem
    from cellcache.planning.policy import Policy
    from cellcache.planning.problem import Problem
    from cellcache.planning.solve import evaluate, solve
    from cellcache.simulation.plan import load_replay
    from cellcache.simulation.run import replay

__all__ = [
    "CancelledError",
    "CellcacheError",
    "InputError",
    "Policy",
    "Problem",
    "__version__",
    "evaluate",
    "load_problem",
    "load_replay",
    "replay",
    "solve",
]

_MODULES = {
    "Policy": "planning.policy",
    "Problem": "planning.problem",
    "evaluate": "planning.solve",
    "load_problem": "planning.load",
    "load_replay": "simulation.plan",
    "replay": "simulation.run",
    "solve": "planning.solve",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'cellcache' has no attribute {name!r}")
    return getattr(import_module(f"cellcache.{_MODULES[name]}"), name)
