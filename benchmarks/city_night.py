"""One night for 2,000 sites and 30 million requests, with `reactive` and without.

python -m benchmarks.city_night [NAME...]

Each run is a process of its own, and lasts from reading the log to the finished policy.
"""

import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from benchmarks.measuring import apart, peak_mib
from cellcache import load_problem, solve
from tests.support.logs import START

SITES, USERS, FILES, REQUESTS, DAYS = 2_000, 1_000_000, 100_000, 30_000_000, 30


def grid():
    """Sites about 400 m apart, whose caches also serve their neighbours' cells."""
    points_m = 400 * (np.divmod(np.arange(SITES), 45) + np.random.default_rng(0).random((2, SITES)))
    sites = {"id": list(range(SITES)), "x_m": points_m[0].tolist(), "y_m": points_m[1].tolist()}
    return {"layout": "sites", "sites": sites}


CASES = {
    "separate": {"cache_size": 500},
    "overlapping": {"cache_size": 500, "network": grid()},
}


def write_log(path):
    """Half of the files are always in demand. The others come out, and fade over a few days."""
    rng = np.random.default_rng(0)
    weights = np.arange(1, FILES + 1) ** -0.9
    file = rng.choice(FILES, REQUESTS, p=weights / weights.sum())
    fading = rng.uniform(0, DAYS, FILES)[file] + rng.exponential(3, REQUESTS)
    day = np.where(file % 2, fading % DAYS, rng.uniform(0, DAYS, REQUESTS))
    user = rng.integers(USERS, size=REQUESTS)
    columns = {
        "time": (START.timestamp() + day * 86_400).astype(np.int64),
        "user": user,
        "site": rng.integers(SITES, size=(USERS, 3))[user, rng.integers(3, size=REQUESTS)],
        "file": file,
        "size": rng.lognormal(np.log(1e7), 1, FILES).astype(np.int64)[file],
    }
    pl.DataFrame(columns).sort("time").write_parquet(path)


def run(document):
    started = time.perf_counter()
    problem = load_problem(document)
    load_s = time.perf_counter() - started
    summary = solve(problem).summary
    return load_s, time.perf_counter() - started, peak_mib(), summary


def main():
    print("| Case | `reactive` | Loading, s | In all, s | Ratio | Peak GiB | Back-tested nights |")
    print("|---" * 7 + "|")
    with TemporaryDirectory() as folder:
        apart(write_log, path := Path(folder) / "log.parquet")
        demand = {"log": str(path), "learning": {"horizon_days": 1}}
        for name in sys.argv[1:] or CASES:
            document = {"demand": demand, "objective": {"metric": "hit"}} | CASES[name]
            runs = [apart(run, document | keys) for keys in ({}, {"reactive": {}})]
            for load_s, whole_s, mib, summary in runs:
                tiers = summary.reactive
                print(
                    f"| {name} | {'yes' if tiers else 'no'} | {load_s:.0f} | {whole_s:.0f} | "
                    f"{whole_s / runs[0][1]:.2f} | {mib / 1024:.1f} | "
                    f"{tiers.back_test.nights if tiers and tiers.back_test else ''} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
