"""The evaluator against requests drawn one by one: user, file, position, fading, cache contents.

The simulation shares no code with the library.
"""

import json

import numpy as np
import pytest
from scipy.sparse import csr_array

from cellcache.planning.load import load_problem
from cellcache.planning.solve import evaluate
from tests.support.data import CASES
from tests.support.networks import box, sites_document, tables_of

REQUESTS = 200_000


def hexagonal_places(random, cells):
    """Each request's three nearest sites, and its distances to those and to their interferers."""
    a, b = (grid.ravel() for grid in np.mgrid[-7:8, -7:8])
    sites = 80 * (a + b * np.exp(1j * np.pi / 3))
    ring = np.flatnonzero(np.abs(sites) < 81)
    points = random.uniform(-47, 47, (2 * len(cells), 2)) @ [1, 1j]
    nearest = ring[np.argsort(np.abs(points[:, None] - sites[ring]))[:, :3]]
    inside = np.flatnonzero(sites[nearest[:, 0]] == 0)[: len(cells)]
    points, nearest = points[inside], nearest[inside]
    same_channel = (a - b)[:, None] % 3 == (a - b) % 3
    heard = np.argsort(np.where(same_channel, np.abs(sites[:, None] - sites), np.inf))[:, :19]
    distances = np.abs(points[:, None, None] - sites[heard[nearest]])
    return (cells[:, None] + (a + 3 * b)[nearest]) % 7, distances


def irregular_places(random, cells, network):
    sites = np.array([site["x_m"] + 1j * site["y_m"] for site in network["sites"]])
    channels = np.array([site["channel"] for site in network["sites"]])
    points, wanted = np.empty(len(cells), complex), np.arange(len(cells))
    while len(wanted):
        drawn = random.uniform(*network["boundary"][::2], (len(cells), 2)) @ [1, 1j]
        owner = np.abs(drawn[:, None] - sites).argmin(axis=1)
        served = []
        for cell in range(len(sites)):
            waiting, offered = wanted[cells[wanted] == cell], drawn[owner == cell]
            served.append(waiting[: len(offered)])
            points[served[-1]] = offered[: len(waiting)]
        wanted = np.setdiff1d(wanted, np.concatenate(served))
    nearest = np.argsort(np.abs(points[:, None] - sites))[:, :3]
    heard = [
        sorted(np.flatnonzero(channels == c).tolist(), key=own.__ne__)
        for own, c in enumerate(channels)
    ]
    return nearest, np.abs(points[:, None, None] - sites[np.array(heard)[nearest]])


def draw_columns(random, weights, rows):
    edges = np.cumsum(weights, axis=1) / np.sum(weights, axis=1, keepdims=True)
    return (
        np.searchsorted(
            (edges + np.arange(len(edges))[:, None]).ravel(), rows + random.random(len(rows))
        )
        - rows * edges.shape[1]
    )


def simulate(document, policy, random):
    """Each request's utility, by metric."""
    demand, network = document["demand"], document["network"]
    user = draw_columns(random, [demand["activity"]], np.zeros(REQUESTS, int))
    file = draw_columns(random, demand["preferences"], user)
    cell = draw_columns(random, demand["locations"], user)
    if network["layout"] == "hexagonal":
        sources, distances = hexagonal_places(random, cell)
    else:
        sources, distances = irregular_places(random, cell, network)
    user_count = len(demand["activity"])
    bandwidth = np.array(demand.get("bandwidth_mhz", [5] * user_count))[user, None]
    backhaul = np.array(demand.get("backhaul_mbps", [1] * user_count))[user, None]

    power = 10 ** ((21 - 35.5) / 10) * distances**-3.76 * random.exponential(size=distances.shape)
    sinr = power[..., 0] / (power[..., 1:].sum(axis=2) + 10**-17.4 * bandwidth * 1e6)
    rate = bandwidth * np.log2(1 + sinr)
    holds = random.random(sources.shape) < policy[sources, file[:, None]]
    usable = np.column_stack([holds, np.ones(REQUESTS, bool)])
    nothing = np.zeros((REQUESTS, 1))
    offers = {
        "rate": np.column_stack([rate, np.minimum(rate[:, :1], backhaul)]),
        "success": np.column_stack([sinr > 10**-0.5, nothing]),
        "hit": np.column_stack([np.ones(sources.shape), nothing]),
    }
    kinds = np.column_stack([sources, bandwidth, backhaul]) @ 100 ** np.arange(5)
    kind = np.unique(kinds, return_inverse=True)[1]
    return {metric: take_best(offer, usable, kind) for metric, offer in offers.items()}


def take_best(offer, usable, kind):
    """A source is chosen by its mean for that region and link, as seen in the other requests."""
    totals = np.column_stack([np.bincount(kind, column) for column in offer.T])
    best = np.where(usable, totals[kind] - offer, -1).argmax(axis=1)
    return offer[np.arange(len(offer)), best]


@pytest.mark.parametrize("case", ["paper.json", "irregular.json"])
def test_the_evaluator_agrees_with_drawn_requests(case):
    document = json.loads((CASES / case).read_text())
    random = np.random.default_rng(7)
    shape = np.shape(document["demand"]["locations"])[1], len(document["demand"]["preferences"][0])
    policy = random.random(shape) ** 3
    for metric, utilities in simulate(document, policy, random).items():
        problem = load_problem({**document, "objective": {"metric": metric}})
        standard_error = utilities.std() / REQUESTS**0.5
        assert standard_error < 0.004 * utilities.mean()
        assert evaluate(problem, csr_array(policy)).network_utility == pytest.approx(
            utilities.mean(), abs=3.5 * standard_error
        )


@pytest.mark.parametrize("rate_model", ["shannon", "tr36942"])
@pytest.mark.parametrize("load", [0, 0.3, 1])
def test_load_rate_model_and_limits_agree_with_drawn_downloads(load, rate_model):
    """Cell 0 is the left half of the box. It has a backhaul of its own, and a link to site 1."""
    points = np.array([(50, 50), (150, 50), (190, 20), (190, 90)])
    document = sites_document(
        points,
        boundary=box(0, 0, 200, 100),
        channel_plan="shared",
        links={"site": ["s1"], "peer": ["s0"], "mbps": [9]},
        radio={"load": load, "rate_model": rate_model, "tx_power_dbm": -5},
    )
    document["sites"][0]["backhaul_mbps"] = 3
    random = np.random.default_rng(3)
    distances = np.linalg.norm(random.uniform(0, 100, (REQUESTS, 1, 2)) - points, axis=2)
    power = 10 ** ((-5 - 35.5) / 10) * distances**-3.76 * random.exponential(size=distances.shape)
    interference = (power[:, 1:] * (random.random((REQUESTS, 3)) < load)).sum(axis=1)
    sinr = power[:, 0] / (interference + 10**-17.4 * 5e6)
    rate = 5 * np.log2(1 + sinr)
    if rate_model == "tr36942":
        rate = np.where(sinr < 0.1, 0, np.minimum(0.6 * rate, 5 * 4.4))

    def success(**threshold):
        return tables_of(document, metric="success", **threshold).cache_utility[0, 0, 1]

    rates = tables_of(document)
    for found, drawn in [
        (rates.cache_utility[0, 0, 0], rate),
        (rates.cache_utility[0, 0, 1], np.minimum(rate, 9)),
        (rates.backhaul_utility[0, 0], np.minimum(rate, 3)),
        (success(sinr_threshold_db=-15), sinr > 10**-1.5),
        *((success(rate_threshold_mbps=mbps), rate > mbps) for mbps in (0.1, 6, 23)),
    ]:
        assert found == pytest.approx(drawn.mean(), abs=3.5 * drawn.std() / REQUESTS**0.5)
