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
    """The example, as it is and with sizes and a budget, whose placement has loops of its own."""
    from cellcache.example import example_problem

    plain = {**example_problem(), "solver": _SOLVER}
    files = sorted(set(plain["demand"]["preferences"]["file"]))
    catalog = {"file": files, "size": [1 + number % 3 for number in range(len(files))]}
    return [
        plain,
        {
            **plain,
            "demand": {**plain["demand"], "catalog": catalog},
            "constraints": {"current": {"site": ["*"], "file": files[:1]}, "fill_budget": 10},
        },
    ]
