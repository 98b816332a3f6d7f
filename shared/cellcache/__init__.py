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
    from cellcache.planning.solve import solve

__all__ = [
    "CancelledError",
    "CellcacheError",
    "InputError",
    "Policy",
    "Problem",
    "__version__",
    "load_problem",
    "solve",
]

_MODULES = {"Policy": "policy", "Problem": "problem", "load_problem": "load", "solve": "solve"}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'cellcache' has no attribute {name!r}")
    return getattr(import_module(f"cellcache.planning.{_MODULES[name]}"), name)
