"""What a method hands back."""

from dataclasses import dataclass

from cellcache.arrays import Floats, Sparse
from cellcache.schemas.base import Notice
from cellcache.schemas.policy import Termination


@dataclass(frozen=True, eq=False)
class Solution:
    """Feasible caching probabilities. The evaluator, not the method, says what they are worth."""

    probabilities: Sparse
    """(sites, files)"""
    termination: Termination = "converged"
    upper_bound: float | None = None
    warnings: tuple[Notice, ...] = ()
    contents: Sparse | None = None
    """Whole files to place, where the method has found better ones than a draw would give."""
    user_weights: Floats | None = None
    """(users,) Whose gain counts how much at this policy, where that is not their activity."""
