import numpy as np
import pytest

from cellcache.errors import CancelledError
from cellcache.network.links import LinkClasses
from cellcache.network.tables import TableRequest, compute_part, compute_tables, join_parts
from tests.support.networks import (
    HEXAGONS,
    assert_same_tables,
    box,
    request_of,
    scattered,
    sites_document,
)

POINTS = [(0, 0), (90, 0), (0, 70)]
LINK = {"site": ["s0"], "peer": ["s1"]}
CACHES = {"layout": "caches", "sites": ["s0", "s1"]}


def _with_sites(document, **columns):
    ((key, values),) = columns.items()
    sites = [site | {key: value} for site, value in zip(document["sites"], values, strict=True)]
    return document | {"sites": sites}


def test_the_key_changes_with_all_that_the_tables_depend_on():
    plain = sites_document(POINTS)
    requests = [
        request_of(plain),
        request_of(plain, metric="hit"),
        request_of(plain, metric="success"),
        request_of(plain, metric="success", sinr_threshold_db=0),
        request_of(plain, metric="success", rate_threshold_mbps=2),
        request_of(plain, LinkClasses(np.array([5.0]), np.array([2.0]))),
        request_of(plain, LinkClasses(np.array([6.0]), np.array([1.0]))),
        request_of(sites_document(POINTS[::-1])),
        request_of(sites_document([*POINTS[:2], (0, 70.001)])),
        request_of(sites_document(POINTS, [1, 1, 2])),
        request_of(sites_document(POINTS, neighbors=2)),
        request_of(sites_document(POINTS, boundary=box(-9, -9, 99, 99))),
        request_of(sites_document(POINTS, radio={"tx_power_dbm": 22})),
        request_of(sites_document(POINTS, radio={"load": 0.5})),
        request_of(sites_document(POINTS, radio={"rate_model": "tr36942"})),
        request_of(sites_document(POINTS, channel_plan="shared")),
        request_of(sites_document(POINTS, cooperation="none")),
        request_of(sites_document(POINTS, cooperation="link")),
        request_of(sites_document(POINTS, links=LINK)),
        request_of(sites_document(POINTS, links=LINK | {"mbps": [3]})),
        request_of(_with_sites(sites_document(POINTS, links=LINK), id=["s0", "s2", "s1"])),
        request_of(_with_sites(plain, backhaul_mbps=[2, None, None])),
        request_of(_with_sites(plain, backhaul_mbps=[None, 2, None])),
        request_of(CACHES, metric="hit"),
        request_of(CACHES | {"links": LINK}, metric="hit"),
        request_of(HEXAGONS),
        request_of({**HEXAGONS, "cell_radius_m": 41}),
    ]
    assert len({request.key for request in requests}) == len(requests)


def test_the_key_ignores_names_cache_sizes_fairness_and_spelt_out_defaults():
    other = sites_document(POINTS, radio={"bandwidth_mhz": 5.0, "load": 1}, neighbors=3)
    other |= {"cooperation": "radio", "channel_plan": "derived"}
    other["sites"][0] |= {"id": "renamed", "cache_size": 7}
    changed = request_of(other, fairness_weight=1, sinr_threshold_db=3)
    assert changed.key == request_of(sites_document(POINTS)).key


@pytest.mark.parametrize(
    ("settings", "metric"),
    [
        ({}, "success"),
        ({"links": {"site": ["s0", "s1"], "peer": ["s69", "s2"], "mbps": [3, None]}}, "rate"),
    ],
)
def test_parts_computed_elsewhere_in_any_order_make_the_same_tables(settings, metric):
    document = sites_document(scattered(70), neighbors=2, **settings)
    document["sites"][66]["backhaul_mbps"] = 2
    request = request_of(document, metric=metric)
    elsewhere = TableRequest.from_json(request.to_json())
    second, first = compute_part(elsewhere, 1), compute_part(elsewhere, 0)
    assert (elsewhere.key, elsewhere.part_count) == (request.key, 2)
    assert_same_tables(join_parts([first, second]), compute_tables(request))


def test_an_error_from_the_progress_callback_stops_the_work(monkeypatch):
    # With a thread for each part, all four could start before any has finished.
    monkeypatch.setenv("CELLCACHE_THREADS", "1")
    fractions = []

    def cancel_once_begun(fraction):
        fractions.append(fraction)
        if fraction > 0:
            raise CancelledError("Enough.")

    request = request_of(sites_document(scattered(64 * 4), neighbors=1), metric="hit")
    with pytest.raises(CancelledError):
        compute_tables(request, cancel_once_begun)
    assert max(fractions) < 1
