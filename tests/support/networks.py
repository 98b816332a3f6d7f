"""Shortcuts for building a network and its tables."""

import numpy as np

from cellcache.documents import parse
from cellcache.network.build import build_network
from cellcache.network.links import link_classes
from cellcache.network.tables import TableRequest, compute_tables
from cellcache.readers.sources import local_files, no_files
from cellcache.schemas.network import NetworkDocument
from cellcache.schemas.objective import Objective

HEXAGONS = {"layout": "hexagonal", "cell_radius_m": 40}
MACRO_RADIO = {"tx_power_dbm": 46, "path_loss_1m_db": 15.3}


def sites_document(points, channels=None, keys=("x_m", "y_m"), **others):
    """Sites named s0, s1, ..."""
    sites = [
        {"id": f"s{number}", **dict(zip(keys, point, strict=True))}
        for number, point in enumerate(np.asarray(points, dtype=float).tolist())
    ]
    for site, channel in zip(sites, channels or (), strict=False):
        site["channel"] = channel
    return {"layout": "sites", "sites": sites, **others}


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north]]


def scattered(count, seed=0, spacing_m=100):
    return np.random.default_rng(seed).uniform(0, spacing_m * count**0.5, (count, 2))


def network_of(document, folder=None):
    files = no_files if folder is None else local_files(folder)
    return build_network(parse(NetworkDocument, document, place="network"), files)


def request_of(document, links=None, **objective):
    network = network_of(document) if isinstance(document, dict) else document
    links = links or link_classes(network, None, None)[0]
    return TableRequest.of(network, Objective(**objective), links)


def tables_of(document, links=None, **objective):
    return compute_tables(request_of(document, links, **objective))


def assert_same_tables(found, expected):
    for name, array in vars(expected).items():
        np.testing.assert_array_equal(getattr(found, name), array, err_msg=name)


def warning(network, code):
    """The message of the network's warning of that kind, or None."""
    return next((notice.message for notice in network.warnings if notice.code == code), None)
