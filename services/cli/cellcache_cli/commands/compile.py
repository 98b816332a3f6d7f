"""`cellcache compile`."""

import sys
from typing import Any

_SOLVER = {"time_limit_s": 3600, "gap": 0.05}


def compile() -> None:
    """Compile the solver for this machine now, so that the first job need not wait for that."""
    from cellcache.planning.load import load_problem
    from cellcache.planning.solve import solve

    print("Compiling the solver. This is slow only once.", file=sys.stderr)
    for document in _problems():
        solve(load_problem(document))


def _problems() -> list[dict[str, Any]]:
    """The example, in each of the shapes that have loops of their own."""
    from cellcache.example import example_problem

    plain = {**example_problem(), "solver": _SOLVER}
    files = sorted(set(plain["demand"]["preferences"]["file"]))
    catalog = {"file": files, "size": [1 + number % 3 for number in range(len(files))]}
    return [
        plain,
        {**plain, "objective": {"fairness_weight": 0.5}},
        {
            **plain,
            "demand": {**plain["demand"], "catalog": catalog},
            "constraints": {"current": {"site": ["*"], "file": files[:1]}, "fill_budget": 10},
        },
    ]
