"""The paper's introductory figures: utility by source, and the examples with two users."""

from collections.abc import Sequence

import numpy as np

from cellcache.arrays import Floats
from cellcache.network.links import link_classes
from cellcache.network.network import Network
from cellcache.network.tables import TableRequest, compute_tables
from cellcache.planning.load import load_problem
from cellcache.planning.problem import Problem
from cellcache.planning.solve import solve
from cellcache.schemas.objective import Objective
from cellcache.study.reproduce.figure import Figure, Panel, Series

_THRESHOLDS_DB = range(-15, 21, 5)
_POPULARITY = [0.46, 0.30, 0.24]
_PREFERENCES = [[0.75, 0.25, 0], [0.02, 0.38, 0.60]]
_SOURCE_RATES_MBPS = (3, 2)


def example_problem(cells: int, is_equal: bool, fairness_weight: float) -> Problem:
    """Both users in one cell, or each in their own. `is_equal` gives both the same preferences."""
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
    network = {"layout": "measured", "sites": [{"id": site} for site in sites], "regions": regions}
    demand = {
        "preferences": [_POPULARITY] * 2 if is_equal else _PREFERENCES,
        "locations": [[1], [1]] if cells == 1 else [[1, 0], [0, 1]],
        "activity": [0.6, 0.4],
    }
    settings = {
        "cache_size": 1,
        "objective": {"fairness_weight": fairness_weight},
        "solver": {"gap": 1e-5, "time_limit_s": 60},
    }
    return load_problem({"network": network, "demand": demand, **settings})


def example_figure(cells: int) -> Figure:
    return Figure(
        name=["one-cell", "two-cells"][cells - 1],
        title=["Two users in one cell", "Two users, each in their own cell"][cells - 1],
        panels=[_panel(cells, is_equal, eta) for is_equal in (True, False) for eta in (0, 1)],
        columns=4,
    )


def _panel(cells: int, is_equal: bool, eta: int) -> Panel:
    policy = solve(example_problem(cells, is_equal, eta))
    rates = " and ".join(f"{rate:.3f}" for rate in policy.user_utility)
    return Panel(
        title=f"{'Equal' if is_equal else 'Different'} preferences, Policy {eta + 1}\n"
        f"Users get {rates} Mbit/s",
        x_label="File",
        y_label="Caching probability",
        y_range=(0, 1.1),
        series=[
            Series(f"Site {site}", [1, 2, 3], row, "bars")
            for site, row in zip(policy.site_ids, policy.probabilities.toarray(), strict=True)
        ],
    )


def sources_figure(networks: Sequence[Network]) -> Figure:
    """`networks` holds the one fixed layout, or a random one for each seed."""
    objectives = [Objective(metric="success", sinr_threshold_db=db) for db in _THRESHOLDS_DB]
    success = np.array([[_by_source(net, goal) for goal in objectives] for net in networks])
    rates = np.array([_by_source(network, Objective()) for network in networks])
    names = [f"k = {k}" for k in range(1, rates.shape[1])]
    curves = [Series(name, _THRESHOLDS_DB, success[..., k]) for k, name in enumerate(names)]
    bars = Series("Rate", range(1, len(names) + 2), rates, "bars", [*names, "Backhaul"])
    panels = [
        Panel("Success", "SINR threshold, dB", "Success probability", curves),
        Panel("Rate", "Source", "Average rate, Mbit/s", [bars]),
    ]
    return Figure("utility-by-source", "A download from the k-th nearest cache", panels)


def _by_source(network: Network, objective: Objective) -> Floats:
    """(K + 1,) The mean over the cells, with the backhaul last."""
    links, _ = link_classes(network, None, None, objective.metric)
    tables = compute_tables(TableRequest.of(network, objective, links))
    utilities = np.column_stack([tables.cache_utility[0], tables.backhaul_utility[0]])
    return np.asarray(np.average(utilities, axis=0, weights=tables.region_share))
