"""The paper's examples with two users and three files."""

from cellcache.planning.load import load_problem
from cellcache.planning.problem import Problem
from cellcache.planning.solve import solve
from cellcache.study.reproduce.figure import Figure, Panel, Series

_POPULARITY = [0.46, 0.30, 0.24]
_PREFERENCES = [[0.75, 0.25, 0], [0.02, 0.38, 0.60]]
_SOURCE_RATES_MBPS = (3, 2)


def example_problem(cells: int, is_alike: bool, fairness_weight: float) -> Problem:
    """Both users in one cell, or each in their own, with a cache of one file at each site."""
    sites = ["1", "2"][:cells]
    regions = [
        {
            "cell": order[0],
            "share": 1,
            "backhaul_utility": 1,
            "sources": [
                {"site": site, "utility": rate}
                for site, rate in zip(order, _SOURCE_RATES_MBPS, strict=False)
            ],
        }
        for order in (sites, sites[::-1])[:cells]
    ]
    return load_problem(
        {
            "network": {
                "layout": "measured",
                "sites": [{"id": site} for site in sites],
                "regions": regions,
            },
            "demand": {
                "preferences": [_POPULARITY] * 2 if is_alike else _PREFERENCES,
                "locations": [[1], [1]] if cells == 1 else [[1, 0], [0, 1]],
                "activity": [0.6, 0.4],
            },
            "cache_size": 1,
            "objective": {"fairness_weight": fairness_weight},
            "solver": {"gap": 1e-5, "time_limit_s": 60},
        }
    )


def example_figure(cells: int) -> Figure:
    return Figure(
        name=["one-cell", "two-cells"][cells - 1],
        title=["Two users in one cell", "Two users, each in their own cell"][cells - 1],
        panels=[_panel(cells, is_alike, eta) for is_alike in (True, False) for eta in (0, 1)],
        columns=4,
    )


def _panel(cells: int, is_alike: bool, eta: int) -> Panel:
    policy = solve(example_problem(cells, is_alike, eta))
    rates = " and ".join(f"{rate:.3f}" for rate in policy.user_utility)
    return Panel(
        title=f"{'Equal' if is_alike else 'Different'} preferences, Policy {eta + 1}\n"
        f"Users get {rates} Mbit/s",
        x_label="File",
        y_label="Caching probability",
        y_range=(0, 1.1),
        series=[
            Series(f"Site {site}", [1, 2, 3], row, "bars")
            for site, row in zip(policy.site_ids, policy.probabilities.toarray(), strict=True)
        ],
    )
