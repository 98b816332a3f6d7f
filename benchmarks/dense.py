"""Dense forecasts: does a solve keep its time limit, and how soon can it be cancelled?

    python -m benchmarks.dense [PART OF A CASE'S NAME]...

Every cell has one long profile that all its users share, as a forecast from a log has.
"""

import sys
import time
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from cellcache.demand.demand import Demand, Visits
from cellcache.demand.indexing import default_ids
from cellcache.documents import parse
from cellcache.network.build import build_network
from cellcache.planning.load import assemble
from cellcache.planning.solve import cached_tables, solve
from cellcache.schemas.network import NetworkDocument
from cellcache.schemas.problem import ProblemSettings


@dataclass(frozen=True)
class Case:
    sites: int
    group: int
    """How many sites lie close enough to serve each other's users."""
    files: int
    profile: int
    """The files in each cell's forecast."""
    cached: int
    """About how many files a cache holds."""
    limit_s: float
    fairness_weight: float = 0
    is_priced: bool = False
    """With sizes, the metric `bytes` and a price on fill."""


CASES = {
    "8 alone": Case(8, 1, 10_000, 10_000, 100, 15),
    "8 connected": Case(8, 8, 10_000, 10_000, 100, 15),
    "8 connected, large caches": Case(8, 8, 10_000, 10_000, 600, 2),
    "8 connected, fair": Case(8, 8, 10_000, 10_000, 100, 2, fairness_weight=0.5),
    "8 alone, fair": Case(8, 1, 10_000, 10_000, 100, 2, fairness_weight=0.5),
    "37 alone, priced": Case(37, 1, 100_000, 8_000, 50_000, 15, is_priced=True),
    "37 alone, priced, small caches": Case(37, 1, 100_000, 8_000, 1_000, 15, is_priced=True),
    "20 groups of 5": Case(100, 5, 2_000, 2_000, 50, 15),
    "100 connected": Case(100, 100, 50_000, 50_000, 10_000, 3),
    "100 connected, priced": Case(100, 100, 50_000, 50_000, 10_000, 3, is_priced=True),
    "100 connected, fair": Case(100, 100, 50_000, 50_000, 10_000, 3, fairness_weight=0.5),
    "2,000 alone": Case(2_000, 1, 100_000, 3_000, 1_000, 15),
    "2,000 alone, priced": Case(2_000, 1, 100_000, 3_000, 1_000, 15, is_priced=True),
    "2,000 connected": Case(2_000, 2_000, 100_000, 3_000, 1_000, 8),
}


def problem_of(case):
    rng, sites = np.random.default_rng(0), default_ids(case.sites)
    popularity = np.arange(1, case.files + 1) ** -0.8
    files = np.empty((case.sites, case.profile), dtype=np.int32)
    weights = np.empty(files.shape)
    for site in range(case.sites):
        local = popularity * rng.lognormal(0, 1, case.files)
        files[site] = np.sort(np.argpartition(-local, case.profile - 1)[: case.profile])
        weights[site] = local[files[site]] / local.sum()
    starts = case.profile * np.arange(case.sites + 1)
    user = np.arange(max(15_000, 100 * case.sites), dtype=np.int32)
    sizes = rng.lognormal(0, 2, case.files) if case.is_priced else None
    demand = Demand(
        user_ids=default_ids(len(user)),
        file_ids=default_ids(case.files),
        site_ids=sites,
        activity=np.full(len(user), 1 / len(user)),
        profiles=csr_array((weights.ravel(), files.ravel(), starts), (case.sites, case.files)),
        visits=Visits(user, user % case.sites, user % case.sites, np.ones(len(user))),
        file_sizes=sizes,
    )
    objective = {"metric": "hit", "fairness_weight": case.fairness_weight, "fairness_tail": 0.05}
    if case.is_priced:
        objective |= {"metric": "bytes", "fill_price": 0.1, "requests_per_fill": 2e3 * case.sites}
    settings = ProblemSettings(
        cache_size=case.cached * (1 if sizes is None else float(sizes.mean())),
        objective=objective,
        solver={"time_limit_s": case.limit_s},
    )
    return assemble(network_of(case), demand, settings)


def network_of(case):
    """Each group is a ring, in which a cell has two regions, each served by three caches."""
    regions = [
        {
            "cell": str(site),
            "share": 0.5,
            "backhaul_utility": 0,
            "sources": [
                {
                    "site": str(site - site % case.group + (site + side * k) % case.group),
                    "utility": 1 - k / 4,
                }
                for k in range(min(3, case.group))
            ],
        }
        for site in range(case.sites)
        for side in (-1, 1)
    ]
    sites = [{"id": site} for site in default_ids(case.sites)]
    document = {"layout": "measured", "sites": sites, "regions": regions}
    return build_network(parse(NetworkDocument, document))


def main():
    tables = cached_tables()
    solve(problem_of(Case(4, 4, 50, 50, 5, 1, is_priced=True)))
    print("| Case | Limit, s | Whole solve, s | Longest wait to cancel, s | Gap | Termination |")
    for name, case in CASES.items():
        if not any(part in name for part in sys.argv[1:] or [""]):
            continue
        problem = problem_of(case)
        polls = [time.perf_counter()]
        summary = solve(
            problem,
            is_cancelled=lambda polls=polls: polls.append(time.perf_counter()),
            table_source=tables,
        ).summary
        polls = np.sort([*polls, time.perf_counter()])
        print(
            f"| {name} | {case.limit_s} | {polls[-1] - polls[0]:.2f} | {np.diff(polls).max():.2f} "
            f"| {summary.gap:.2%} | {summary.termination} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
