"""The proven gap and the solver's CPU time, without and with the decomposition bound.

python -m benchmarks.bounds
"""

import json
import time
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

from cellcache import load_problem
from cellcache.demand.synthesis.generate import generate_demand, preset_network
from cellcache.optimize.evaluate import evaluate_policy
from cellcache.optimize.gap import relative_gap
from cellcache.optimize.methods import load_method
from cellcache.optimize.monitor import Monitor
from cellcache.optimize.solver.solve import solve_auto
from cellcache.optimize.solver.tuning import DEFAULT_TUNING
from cellcache.planning.load import assemble
from cellcache.planning.solve import build_model, cached_tables
from cellcache.schemas.generation import PaperPreset
from cellcache.schemas.objective import Objective
from cellcache.schemas.problem import ProblemSettings, SolverSettings
from tests.support.data import public_data


def town(**network):
    path = public_data("cases/town/problem.json")
    document = json.loads(path.read_text())
    document["network"] |= network
    with chdir(path.parent):
        return load_problem(document)


def cases():
    for sites in (20, 40):
        preset = PaperPreset(sites=sites)
        network = preset_network(preset)
        demand = generate_demand(preset, network)
        yield f"{sites} sites", assemble(network, demand, ProblemSettings(cache_size=10)), "hit"
    example = Path(__file__).parents[1] / "examples/lte-town/problem.json"
    yield "lte-town", load_problem(example), "rate"
    for metric in ("rate", "success", "hit"):
        yield "town", town(), metric
    for neighbors in (3, 5, 8):
        yield f"town, {neighbors - 1} links", town(cooperation="link", neighbors=neighbors), "rate"


def main():
    load_method("auto")
    for name, problem, metric in cases():
        model = build_model(replace(problem, objective=Objective(metric=metric)), cached_tables())
        print(f"{name:16}{metric:8}", end="")
        for tuning in (replace(DEFAULT_TUNING, min_decomposition_gap=1), DEFAULT_TUNING):
            started = time.process_time()
            solution = solve_auto(model, problem.constraints, SolverSettings(), Monitor(), tuning)
            cpu_s = time.process_time() - started
            objective = evaluate_policy(model, solution.probabilities).objective
            print(f"{relative_gap(objective, solution.upper_bound):9.2%}{cpu_s:7.2f} s", end="")
        print(flush=True)


if __name__ == "__main__":
    main()
