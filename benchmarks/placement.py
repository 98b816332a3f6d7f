"""What the whole files keep of the fair probabilities' objective, and what finding them costs.

python -m benchmarks.placement [paper] [town]
"""

import sys
import time
from dataclasses import replace
from statistics import median

from cellcache import load_problem, solve
from cellcache.planning.solve import cached_tables
from cellcache.schemas.objective import Objective
from cellcache.schemas.problem import SolverSettings
from tests.support.data import CASES, public_data

# The number of seeds, and the metrics with their fairness weights.
ROWS = {
    "paper": (5, [("rate", 1), ("success", 1)]),
    "town": (1, [("rate", 1), ("rate", 0.2)]),
}


def run(problem, tables, **settings):
    """The placed objective's share, `solve_seconds`, and the seconds of the placement."""
    began = {}
    summary = solve(
        replace(problem, solver=SolverSettings(**settings)),
        on_progress=lambda progress: began.setdefault(progress.stage, time.perf_counter()),
        table_source=tables,
    ).summary
    placing_s = time.perf_counter() - began["placing"]
    return summary.placed.objective / summary.objective, summary.solve_seconds, placing_s


def main():
    print("| Problem | Worst sampled | Worst optimized | Solve s | Placement s | Ratio |")
    for case in sys.argv[1:] or ROWS:
        path = CASES / "paper.json" if case == "paper" else public_data("cases/town/problem.json")
        (seeds, objectives), tables = ROWS[case], cached_tables()
        for metric, eta in objectives:
            objective = Objective(metric=metric, fairness_weight=eta)
            problem = replace(load_problem(path), objective=objective)
            drawn = [run(problem, tables, seed=n, placement="sampled")[0] for n in range(seeds)]
            runs = [run(problem, tables, seed=n) for n in range(seeds)]
            shares, solve_s, placing_s = zip(*runs, strict=True)
            print(
                f"| {case}, {metric}, {eta} | {min(drawn):.1%} | {min(shares):.1%} "
                f"| {median(solve_s):.2g} | {median(placing_s):.2g} "
                f"| {median(placing_s) / median(solve_s):.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
