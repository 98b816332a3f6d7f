"""The default solver on a city, against local popularity. Each run is a process of its own.

python -m benchmarks.city [NAME...]
"""

import json
import sys
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.measuring import apart, peak_mib
from cellcache import load_problem, solve
from cellcache.demand.synthesis.generate import generate_demand, preset_network, write_problem
from cellcache.schemas.generation import CityPreset
from cellcache.schemas.objective import Objective
from cellcache.schemas.problem import SolverSettings
from tests.support.data import public_data

# Name: the share of the city, the objective, the gap to stop at.
CASES = {
    "tenth": (0.1, {}, 0.001),
    "rate": (1, {}, 0.001),
    "rate-1%": (1, {}, 0.01),
    "success": (1, {"metric": "success"}, 0.001),
    "fair": (1, {"fairness_weight": 0.5, "fairness_tail": 0.05}, 0.001),
}


def write_city(path, share):
    """Munich's most central sites, and that share of the users and files."""
    preset = CityPreset(users=round(1_000_000 * share), files=round(100_000 * share))
    network = preset_network(preset, public_data("data/munich-cells.csv"))
    if share < 1:
        offsets_m = network.positions_m - np.median(network.positions_m, axis=0)
        central = np.argsort(np.hypot(*offsets_m.T))[: round(share * len(offsets_m))]
        sites = path.with_suffix(".csv")
        np.savetxt(sites, offsets_m[central], "%.1f", ",", header="x_m,y_m", comments="")
        network = preset_network(preset, sites)
    write_problem(preset, network, generate_demand(preset, network), path)


def run(path, objective, settings):
    started = time.perf_counter()
    problem = replace(
        load_problem(path), objective=Objective(**objective), solver=SolverSettings(**settings)
    )
    summary = solve(problem).summary
    return summary, time.perf_counter() - started, peak_mib()


def main():
    with TemporaryDirectory() as folder:
        for name in sys.argv[1:] or CASES:
            share, objective, gap = CASES[name]
            path = Path(folder) / f"city-{round(100 * share)}.json"
            if not path.exists():
                apart(write_city, path, share)
            auto, whole_s, mib = apart(run, path, objective, {"gap": gap})
            local, _, _ = apart(run, path, objective, {"method": "local_popularity"})
            figures = {
                "objective": round(auto.objective, 5),
                "placed": f"{auto.placed.objective / auto.objective:.2%}",
                "over local popularity": f"{auto.placed.objective / local.objective - 1:.2%}",
                "gap": f"{auto.gap:.3%}",
                "termination": auto.termination,
                "solve s": round(auto.solve_seconds, 2),
                "local popularity s": round(local.solve_seconds, 2),
                "ratio": round(auto.solve_seconds / local.solve_seconds, 1),
                "whole process s": round(whole_s, 1),
                "peak MiB": round(mib),
            }
            print(name, json.dumps(figures), flush=True)


if __name__ == "__main__":
    main()
