"""Utilities against closed forms, and against sums over every interferer."""

import numpy as np
import pytest
from scipy.integrate import dblquad, quad
from scipy.special import gamma, gammainc, hyperu

from cellcache.network.links import LinkClasses
from cellcache.network.quadrature import adaptive_quadrature
from tests.support.exact_geometry import exact_utilities
from tests.support.networks import (
    HEXAGONS,
    MACRO_RADIO,
    box,
    network_of,
    scattered,
    sites_document,
    tables_of,
)

EXPONENT = 3.76
# The default radio's noise in 5 MHz, over the power that it delivers at one metre.
NOISE = 10 ** ((-174 - 21 + 35.5) / 10) * 5e6


def scaled_e1(x):
    """exp(x) E1(x), which is E[ln(1 + SNR)] for a mean SNR of 1 / x."""
    return hyperu(1, 1, x)


def lone_site(radius_m, **others):
    """In a polygon with the area of that disc."""
    turns = np.exp(2j * np.pi * np.arange(90) / 90)
    turns *= radius_m * (2 * np.pi / 90 / turns[1].imag) ** 0.5
    ring = np.column_stack([turns.real, turns.imag]).tolist()
    return sites_document([(0, 0)], boundary=ring, **others)


def mean_over_disc(function, radius_m):
    def per_log_radius(log_share):
        return 2 * np.exp(2 * log_share) * function(radius_m * np.exp(log_share))

    return quad(per_log_radius, -20, 0, epsabs=0, epsrel=1e-7, limit=200)[0]


@pytest.mark.parametrize(
    ("metric", "from_caches", "over_backhaul"),
    [("rate", [27.7707, 9.3453, 5.9563], 0.99737), ("success", [0.98865, 0.87612, 0.76895], 0)],
)
def test_hexagons_give_the_published_table(metric, from_caches, over_backhaul):
    tables = tables_of(HEXAGONS, metric=metric)
    np.testing.assert_allclose(tables.cache_utility[0], [from_caches] * 84, rtol=2e-5)
    np.testing.assert_allclose(tables.backhaul_utility, over_backhaul, rtol=2e-5)


@pytest.mark.parametrize(("neighbors", "per_cell"), [(1, 1), (2, 6), (3, 12)])
def test_every_hexagon_has_all_the_others_round_it(neighbors, per_cell):
    tables = tables_of({**HEXAGONS, "neighbors": neighbors}, metric="hit")
    assert np.bincount(tables.region_cell).tolist() == [per_cell] * 7
    assert np.bincount(tables.region_cell, tables.region_share) == pytest.approx(1)
    assert all(len(set(sources)) == neighbors for sources in tables.sources.tolist())
    assert (tables.cache_utility == 1).all()
    assert (tables.backhaul_utility == 0).all()


@pytest.mark.parametrize("radius_m", [3, 300, 30_000])
@pytest.mark.parametrize("threshold_db", [-5, 30])
def test_a_lone_sites_success_is_an_incomplete_gamma_function(radius_m, threshold_db):
    edge, shape = 10 ** (threshold_db / 10) * NOISE * radius_m**EXPONENT, 2 / EXPONENT
    exact = gamma(1 + shape) * gammainc(shape, edge) / edge**shape
    tables = tables_of(lone_site(radius_m), metric="success", sinr_threshold_db=threshold_db)
    assert tables.cache_utility.item() == pytest.approx(exact, rel=5e-5)


@pytest.mark.parametrize("radius_m", [30, 3000])
def test_a_lone_sites_rates_are_exponential_integrals(radius_m):
    backhauls = [0, 1e-3, 1, 13, 1e9]
    tables = tables_of(
        lone_site(radius_m), LinkClasses(np.full(5, 5.0), np.array(backhauls, float))
    )

    def rate(backhaul_mbps):
        def at(distance_m):
            x, cap = NOISE * distance_m**EXPONENT, 2 ** min(backhaul_mbps / 5, 300)
            beyond = np.exp(-x * (cap - 1)) * scaled_e1(x * cap) if x * (cap - 1) < 50 else 0
            return 5 / np.log(2) * (scaled_e1(x) - beyond)

        return mean_over_disc(at, radius_m) if backhaul_mbps else 0

    assert tables.cache_utility.ravel() == pytest.approx(rate(np.inf), rel=1e-4)
    assert tables.backhaul_utility.ravel() == pytest.approx(list(map(rate, backhauls)), rel=1e-4)


def test_rate_beside_one_interferer_matches_the_partial_fractions():
    document = sites_document([(0, 0), (400, 0)], [1, 1], boundary=box(0, 0, 400, 90), neighbors=1)

    def rate(y, x):
        near, far = np.hypot(x, y) ** EXPONENT, np.hypot(400 - x, y) ** EXPONENT
        return (scaled_e1(NOISE * near) - scaled_e1(NOISE * far)) * far / (far - near)

    exact = 5 / np.log(2) * dblquad(rate, 0, 200, 0, 90, epsrel=1e-5)[0] / (200 * 90)
    assert tables_of(document).cache_utility.ravel() == pytest.approx(exact, rel=1e-4)


def test_a_rate_threshold_is_an_sinr_threshold_for_each_bandwidth():
    bandwidths = np.array([5, 1e-3, 20, 2.5])
    by_rate = tables_of(
        HEXAGONS, LinkClasses(bandwidths, np.ones(4)), metric="success", rate_threshold_mbps=5
    )
    for link, sinr in ((0, 1), (2, 2**0.25 - 1), (3, 3)):
        one = LinkClasses(bandwidths[[link]], np.ones(1))
        by_sinr = tables_of(HEXAGONS, one, metric="success", sinr_threshold_db=10 * np.log10(sinr))
        np.testing.assert_allclose(by_rate.cache_utility[link], by_sinr.cache_utility[0], rtol=2e-5)
    assert by_rate.cache_utility[1].max() < 1e-9


def test_a_cell_a_billion_times_longer_than_wide_needs_few_points():
    document = sites_document([(0, 0), (0.01, 0), (0.02, 0)], boundary=box(-5e6, -5e6, 5e6, 5e6))
    layout = network_of(document).layout
    regions = layout.regions(0)
    rule = adaptive_quadrature(
        regions, layout.positions_m[regions.sources[:, 0]], layout.radio, 5, 1
    )
    assert len(rule.region) < 20_000


CROWD = scattered(60)
HARD_NETWORKS = {
    "one channel": sites_document(CROWD, [0] * 60, neighbors=2),
    "far-reaching": sites_document(CROWD, radio={"path_loss_exponent": 2.2}),
    "short-reaching": sites_document(CROWD[:12], radio={"path_loss_exponent": 6, **MACRO_RADIO}),
    "a crowd from afar": sites_document([(9000, 0), *CROWD[:40]], [0] * 41, radio=MACRO_RADIO),
    "thin and huge": sites_document([(2, 0), (0, 0), (4, 0)], boundary=box(-2e4, -2e4, 2e4, 2e4)),
}


@pytest.mark.parametrize("name", HARD_NETWORKS)
def test_tables_match_fine_sums_over_every_interferer(name):
    network = network_of(HARD_NETWORKS[name])
    rate, success = tables_of(network), tables_of(network, metric="success")
    order = 8 if name == "thin and huge" else 5
    _, rates, successes, backhaul = exact_utilities(network.layout, rate.sources[1], order)
    assert rate.cache_utility[0, 1] == pytest.approx(rates, rel=5e-4)
    assert rate.backhaul_utility[0, 1] == pytest.approx(backhaul, rel=5e-4)
    assert success.cache_utility[0, 1] == pytest.approx(successes, rel=5e-4, abs=1e-6)


@pytest.mark.parametrize(
    "radio",
    [
        {"tx_power_dbm": 100, "path_loss_1m_db": -50, "noise_dbm_per_hz": -400},
        {"tx_power_dbm": -50, "path_loss_1m_db": 200, "path_loss_exponent": 8},
        {"path_loss_exponent": 1, "bandwidth_mhz": 1e5, "backhaul_mbps": 1e300},
    ],
)
@pytest.mark.parametrize("metric", ["rate", "success"])
def test_the_most_extreme_radios_give_finite_tables(radio, metric):
    document = sites_document([(0, 0), (900, 0), (0, 5)], [1, 1, 2], radio=radio)
    tables = tables_of(document, metric=metric, sinr_threshold_db=100)
    for utility in (tables.cache_utility, tables.backhaul_utility):
        assert np.isfinite(utility).all()
        assert utility.min() >= 0


@pytest.mark.parametrize("load", [0.5, 0.1])
def test_far_interferers_count_while_a_very_close_one_is_silent(load):
    points = np.vstack([(0, 0), (4, 0), scattered(60, spacing_m=40) - 155])
    document = sites_document(points, channel_plan="shared", neighbors=1, radio={"load": load})
    network = network_of(document)
    exact = exact_utilities(network.layout, [0], order=3)[1]
    assert tables_of(network).cache_utility[0, 0] == pytest.approx(exact, rel=1e-3)
