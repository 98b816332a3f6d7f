"""The default solver beside the others, on the paper's problem and on a town.

python -m benchmarks.solvers [paper] [town]
"""

import sys
import time
from dataclasses import replace
from statistics import median

from benchmarks.measuring import apart, peak_mib
from benchmarks.milp import solve_milp
from cellcache import load_problem
from cellcache.optimize.baselines.greedy import greedy_network_utility
from cellcache.optimize.evaluate import evaluate_policy
from cellcache.optimize.methods import load_method
from cellcache.optimize.model import Model
from cellcache.optimize.monitor import Monitor
from cellcache.planning.solve import build_model
from cellcache.schemas.objective import Objective
from cellcache.schemas.problem import SolverSettings
from tests.support.data import CASES, public_data

TIME_LIMITS_S = {"auto": 120, "algorithm1": 150, "milp": 60}
SEEDS = {"paper": 10, "town": 3}
WITHOUT_FAIRNESS = ("local_popularity", "lazy_greedy", "milp")
# Metric, fairness weight, the best objective known from a separate implementation, other methods.
ROWS = {
    "paper": [
        ("rate", 0, 10.399029, (*WITHOUT_FAIRNESS, "algorithm1")),
        ("rate", 0.5, 8.579628, ("local_popularity",)),
        ("rate", 1, 7.905036, ("local_popularity", "algorithm1")),
        ("success", 0, 0.455428, (*WITHOUT_FAIRNESS, "algorithm1")),
        ("success", 0.5, 0.398229, ("local_popularity",)),
        ("success", 1, 0.374406, ("local_popularity", "algorithm1")),
    ],
    "town": [
        ("rate", 0, 17.917633, WITHOUT_FAIRNESS),
        ("success", 0, 0.625130, WITHOUT_FAIRNESS),
        ("rate", 1, 9.403334, ("local_popularity",)),
    ],
}


def load(name):
    if name == "lazy_greedy":
        load_method("femtocaching")
        return lambda model, limits, _, monitor: greedy_network_utility(model, limits, monitor)
    if name == "milp":
        load_method("auto")
        return solve_milp
    return load_method(name)


def run(path, objective, name, seeds):
    """Timed as `solve_seconds` is: from arrays and tables to the policy and its objective."""
    problem = replace(load_problem(path), objective=objective)
    built, method, runs = build_model(problem), load(name), []
    for seed in range(seeds):
        started, monitor = time.perf_counter(), Monitor(TIME_LIMITS_S.get(name, 600))
        model = Model.build(built.demand, built.tables, built.link_shares, objective)
        solution = method(model, problem.constraints, SolverSettings(seed=seed), monitor)
        value = evaluate_policy(model, solution.probabilities).objective
        gap = solution.upper_bound and 1 - value / solution.upper_bound
        runs.append((time.perf_counter() - started, value, gap, solution.termination))
    return *zip(*runs, strict=True), peak_mib()


def main():
    print("| Problem | Method | Worst objective | Of best known | Worst gap | Median s (most) |")
    for case in sys.argv[1:] or ROWS:
        path = CASES / "paper.json" if case == "paper" else public_data("cases/town/problem.json")
        for metric, eta, best_known, others in ROWS[case]:
            objective, auto_s = Objective(metric=metric, fairness_weight=eta), None
            for name in ("auto", *others):
                seeds = SEEDS[case] if name == "auto" else 1
                seconds, values, gaps, terminations, mib = apart(run, path, objective, name, seeds)
                auto_s = auto_s or median(seconds)
                gap = "" if gaps[0] is None else f"{max(gaps):.3%}"
                print(
                    f"| {case}, {metric}, {eta} | {name} | {min(values):.5f} "
                    f"| {min(values) / best_known:.2%} | {gap} "
                    f"| {median(seconds):.3g} ({max(seconds):.3g}) "
                    f"| {median(seconds) / auto_s:.3g} x auto | {mib:.0f} MiB "
                    f"| {', '.join(sorted(set(terminations)))} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
