"""What a download is worth from the nearest cache, from the second and from the third."""

from collections.abc import Sequence

import numpy as np

from cellcache.arrays import Floats
from cellcache.network.links import link_classes
from cellcache.network.network import Network
from cellcache.network.tables import TableRequest, compute_tables
from cellcache.schemas.objective import Objective
from cellcache.study.reproduce.figure import Figure, Panel, Series

_THRESHOLDS_DB = range(-15, 21, 5)


def sources_figure(networks: Sequence[Network]) -> Figure:
    """`networks` holds the one fixed layout, or a random one for each seed."""
    objectives = [Objective(metric="success", sinr_threshold_db=db) for db in _THRESHOLDS_DB]
    success = np.array([[_by_source(net, goal) for goal in objectives] for net in networks])
    rates = np.array([_by_source(network, Objective()) for network in networks])
    names = [f"k = {k}" for k in range(1, rates.shape[1])]
    return Figure(
        "utility-by-source",
        "A download from the k-th nearest cache",
        [
            Panel(
                "Success",
                "SINR threshold, dB",
                "Success probability",
                [Series(name, _THRESHOLDS_DB, success[..., k]) for k, name in enumerate(names)],
            ),
            Panel(
                "Rate",
                "Source",
                "Average rate, Mbit/s",
                [Series("Rate", range(1, len(names) + 2), rates, "bars", [*names, "Backhaul"])],
            ),
        ],
    )


def _by_source(network: Network, objective: Objective) -> Floats:
    """(K + 1,) The mean over the cells, with the backhaul last."""
    links, _ = link_classes(network, None, None, objective.metric)
    tables = compute_tables(TableRequest.of(network, objective, links))
    utilities = np.column_stack([tables.cache_utility[0], tables.backhaul_utility[0]])
    return np.asarray(np.average(utilities, axis=0, weights=tables.region_share))
