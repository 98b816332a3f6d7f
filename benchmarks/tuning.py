"""How much each field of the solver's `Tuning` matters: halve it, double it, and solve again.

python -m benchmarks.tuning [FIELD...]

A row shows the largest effects on any case, each as a mean over the seeds. Iterations are counted
as calls of `Monitor.expired`, so no figure depends on the machine's speed. The first row changes
only the seeds, and shows how large an effect can be by chance.
"""

import sys
from dataclasses import fields, replace

import numpy as np

from benchmarks.fill_budget import drifted
from cellcache import load_problem
from cellcache.demand.synthesis.generate import generate_demand, preset_network
from cellcache.optimize.evaluate import evaluate_policy
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.solver.solve import solve_auto
from cellcache.optimize.solver.tuning import DEFAULT_TUNING, Tuning
from cellcache.planning.load import assemble
from cellcache.planning.solve import build_model, cached_tables
from cellcache.schemas.generation import PaperPreset
from cellcache.schemas.objective import Objective
from cellcache.schemas.problem import ProblemSettings, SolverSettings
from tests.support.data import CASES

SEEDS, OTHER_SEEDS = range(4), range(4, 8)
NAMES = [field.name for field in fields(Tuning)]


class CountingMonitor(Monitor):
    iterations = 0

    def expired(self):
        self.iterations += 1
        return False


class RecordingTuning:
    """The defaults, and which fields were read. A case is solved again only for those."""

    def __init__(self):
        self.read = set()

    def __getattr__(self, name):
        self.read.add(name)
        return getattr(DEFAULT_TUNING, name)


def build_cases():
    """Seven cells use the pattern bound, and twenty sites use the other bounds."""
    network, tables = preset_network(PaperPreset(sites=20)), cached_tables()
    seven, rng = load_problem(CASES / "paper.json"), np.random.default_rng(0)

    def twenty(users, files, cache_size):
        demand = generate_demand(PaperPreset(sites=20, users=users, files=files), network)
        return assemble(network, demand, ProblemSettings(cache_size=cache_size))

    def case(problem, **objective):
        model = build_model(replace(problem, objective=Objective(**objective)), tables)
        return model, problem.constraints

    def with_sizes(problem):
        sizes = rng.lognormal(0, 0.7, len(problem.demand.file_ids))
        return replace(problem, constraints=replace(problem.constraints, file_sizes=sizes))

    def next_night(problem):
        """The caches hold a solution, and the files' popularity has drifted since."""
        current = solve_auto(*case(problem), SolverSettings(), Monitor()).probabilities
        constraints = replace(problem.constraints, current=current)
        return replace(drifted(problem, rng, sigma=0.15), constraints=constraints)

    return {
        "7 success": case(seven, metric="success"),
        "7 sizes": case(with_sizes(seven)),
        "7 worst user": case(seven, metric="success", fairness_weight=1),
        "20 rate": case(twenty(60, 400, 15)),
        "20 large caches": case(twenty(60, 1000, 60), metric="success"),
        "20 sizes": case(with_sizes(twenty(60, 40, 3))),
        "20 next night": case(next_night(twenty(60, 400, 15))),
        # With over 300 users, no linear program takes over from the primal-dual method.
        "20 tail": case(twenty(320, 40, 5), fairness_weight=0.5, fairness_tail=0.05),
    }


def measure(model, constraints, tuning, seeds=SEEDS):
    """The mean objective (of the whole files, if found), gap, iterations and fetched size."""
    runs = []
    for seed in seeds:
        monitor = CountingMonitor()
        solution = solve_auto(model, constraints, SolverSettings(seed=seed), monitor, tuning)
        contents = solution.probabilities if solution.contents is None else solution.contents
        objective = evaluate_policy(model, contents).objective
        gap = 1 - evaluate_policy(model, solution.probabilities).objective / solution.upper_bound
        fetched = constraints.fetch_size(contents).sum() if constraints.current.nnz else 1
        runs.append((objective, gap, monitor.iterations, fetched))
    return np.mean(runs, axis=0)


def scaled(value, factor):
    if isinstance(value, tuple):
        return tuple(item * factor for item in value)
    return round(value * factor) if isinstance(value, int) else value * factor


def show(name, results, defaults):
    """`results` holds the figures of the cases that were solved again."""
    if all((figures == defaults[case]).all() for case, figures in results.items()):
        print(f"| {name} | identical | | | |", flush=True)
        return
    new, old = np.array(list(results.values())), np.array([defaults[case] for case in results])
    changes = new / old - 1
    changes[:, 1] = new[:, 1] - old[:, 1]
    objective, gap, iterations, fetched = changes[np.abs(changes).argmax(axis=0), range(4)]
    row = f"{objective:+.3%} | {gap:+.3%} | {iterations:+.0%} | {fetched:+.0%}"
    print(f"| {name} | {row} |", flush=True)


def main():
    cases = build_cases()
    recorders = {name: RecordingTuning() for name in cases}
    defaults = {name: measure(*case, recorders[name]) for name, case in cases.items()}
    print("| Change | Objective | Proven gap | Iterations | Fetched |\n|---|---|---|---|---|")
    reseeded = {name: measure(*case, DEFAULT_TUNING, OTHER_SEEDS) for name, case in cases.items()}
    show("other seeds", reseeded, defaults)
    for field in sys.argv[1:] or NAMES:
        readers = [name for name in cases if field in recorders[name].read]
        for factor in (0.5, 2):
            value = scaled(getattr(DEFAULT_TUNING, field), factor)
            tuning = replace(DEFAULT_TUNING, **{field: value})
            results = {name: measure(*cases[name], tuning) for name in readers}
            show(f"`{field}` x {factor}", results, defaults)


if __name__ == "__main__":
    main()
