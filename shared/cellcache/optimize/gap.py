"""Relative comparisons of objectives, which a price on fill can make zero or negative."""

# Utility and cost can cancel, and what is left of them is then a rounding error.
_ABSOLUTE_TOLERANCE = 1e-12


def relative_gap(objective: float, bound: float) -> float:
    """1 - objective / bound, or in general their difference over the larger magnitude."""
    scale = max(abs(bound), abs(objective))
    return (bound - objective) / scale if scale > _ABSOLUTE_TOLERANCE else 0.0
