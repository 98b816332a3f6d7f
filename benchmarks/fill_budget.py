"""The effect of a fill budget in a town whose demand drifts, and of a warm start.

python -m benchmarks.fill_budget [FIGURE.png]
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from cellcache import load_problem, solve
from cellcache.planning.solve import cached_tables
from tests.support.data import public_data

BUDGETS = (0, 1, 2, 5, 10, 20, 40, 100)
NIGHTS = 4
# Each night, every file's popularity is multiplied by a log-normal factor of this spread.
DRIFT = 0.5


def drifted(problem, rng, sigma=DRIFT):
    profiles = problem.demand.profiles
    profiles = profiles.multiply(rng.lognormal(0, sigma, profiles.shape[1])).tocsr()
    profiles = profiles.multiply(1 / profiles.sum(axis=1)[:, None]).tocsr()
    return replace(problem, demand=replace(problem.demand, profiles=profiles))


def night(problem, last, budget, tables):
    """The policy, and the mean number of files that a site fetches for it."""
    current = last.placement.sign()
    budgets = np.full(current.shape[0], float(budget))
    constraints = replace(problem.constraints, current=current, fill_budget=budgets)
    policy = solve(replace(problem, constraints=constraints), table_source=tables)
    return policy, fetched(policy, last)


def fetched(policy, last):
    contents = policy.placement.sign()
    return (contents.sum() - contents.multiply(last.placement.sign()).sum()) / contents.shape[0]


def main():
    problems = [load_problem(public_data("cases/town/problem.json"))]
    rng, tables = np.random.default_rng(0), cached_tables()
    for _ in range(NIGHTS):
        problems.append(drifted(problems[-1], rng))
    cold = [solve(problem, table_source=tables) for problem in problems]
    shares = []
    for budget in BUDGETS:
        policy, of_cold = cold[0], []
        for problem, fresh in zip(problems[1:], cold[1:], strict=True):
            policy, files = night(problem, policy, budget, tables)
            of_cold.append(100 * policy.summary.placed.objective / fresh.summary.objective)
        shares.append(of_cold)
        print(f"budget {budget:3}: {np.round(of_cold, 2)} % of cold; last night {files:.1f} files")

    print("| Night | Mbit/s | Gap | Files fetched per site | Solve s |")
    for name, (policy, files) in {
        "cold, drifted": (cold[1], fetched(cold[1], cold[0])),
        "warm, drifted": night(problems[1], cold[0], np.inf, tables),
        "warm, unchanged": night(problems[0], cold[0], np.inf, tables),
    }.items():
        summary = policy.summary
        print(
            f"| {name} | {summary.objective:.3f} | {summary.gap:.3%} | {files:.1f} "
            f"| {summary.solve_seconds:.2f} |"
        )
    plot(np.array(shares), Path(sys.argv[1] if sys.argv[1:] else "benchmarks/results/budget.png"))


def plot(shares, path):
    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    axes = figure.subplots()
    for number in (1, NIGHTS):
        axes.plot(BUDGETS, shares[:, number - 1], marker="o", label=f"After night {number}")
    axes.axhline(100, color="grey", linestyle=":", label="Cold solve, no budget")
    axes.set_xscale("symlog", linthresh=1, linscale=0.4)
    axes.set_xlim(-0.3, 130)
    axes.set_xticks(BUDGETS, labels=map(str, BUDGETS))
    axes.set(xlabel="Fill budget, files a site a night (caches of 100)", ylabel="Mean rate, %")
    axes.legend(frameon=False, loc="lower right")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main()
