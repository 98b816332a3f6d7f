"""Cooperation, inter-site links, the shared carrier and a site's own backhaul."""

import numpy as np
import pytest

from cellcache.errors import InputError
from cellcache.network.description import describe
from cellcache.network.links import link_classes
from tests.support.networks import (
    assert_same_tables,
    network_of,
    scattered,
    sites_document,
    tables_of,
    warning,
)

ROW = [(0, 0), (100, 0), (210, 0), (400, 0)]


def peers_of(network):
    return {site.id: site.peers for site in describe(network).masts if site.peers}


def links(*rows):
    return dict(zip(("site", "peer", "mbps"), map(list, zip(*rows, strict=True)), strict=False))


def test_default_links_join_each_site_to_its_nearest_in_both_directions():
    network = network_of(sites_document(ROW, cooperation="link", neighbors=2))
    assert peers_of(network) == {"s0": ["s1"], "s1": ["s0", "s2"], "s2": ["s1", "s3"], "s3": ["s2"]}
    assert (describe(network).link_count, describe(network).region_count) == (3, 4)


@pytest.mark.parametrize(
    "settings", [{"cooperation": "none"}, {"links": {"site": [], "peer": []}}], ids=str
)
def test_a_site_alone_has_the_mean_of_its_regions_under_the_same_channel_plan(settings):
    points = scattered(12)
    together, alone = (tables_of(sites_document(points, **each)) for each in ({}, settings))
    nearest = together.region_share * together.cache_utility[0, :, 0]
    assert alone.sources.tolist() == [[site] for site in range(12)]
    assert alone.cache_utility.ravel() == pytest.approx(
        np.bincount(together.region_cell, nearest), rel=5e-4
    )


def test_a_shared_plan_puts_the_sites_without_a_channel_on_one_carrier():
    shared = network_of(sites_document(ROW, ["a"], channel_plan="shared"))
    assert describe(shared).channels == {"a": 1, "shared": 3}
    assert warning(shared, "channels_derived") is None
    assert_same_tables(tables_of(shared), tables_of(sites_document(ROW, ["a", 1, 1, 1])))


def test_a_sites_backhaul_overrides_the_networks_and_a_users_may_lower_it():
    document = sites_document(ROW, cooperation="none", radio={"backhaul_mbps": 2})
    plain = network_of(document)
    document["sites"][0]["backhaul_mbps"], document["sites"][1]["backhaul_mbps"] = 8, 0.5
    network = network_of(document)

    def by_user(of, mbps):
        classes, shares = link_classes(of, None, np.array(mbps, dtype=float))
        return shares @ tables_of(of, classes).backhaul_utility

    rates = [0.5, 1, 2, 8, 20]
    at = dict(zip(rates, by_user(plain, rates), strict=True))
    applied = [[8, 0.5, 2, 2], [1, 0.5, 1, 1], [2, 0.5, 2, 2], [8, 0.5, 20, 20]]
    expected = np.array([[at[mbps][site] for site, mbps in enumerate(user)] for user in applied])
    assert by_user(network, [np.nan, 1, 2, 20]) == pytest.approx(expected)
    # With these many rates, the classes are a grid.
    many = [np.nan, 1, 2, 20, *np.linspace(1, 20, 2000)]
    assert by_user(network, many)[:4] == pytest.approx(expected, rel=1e-3)


def test_success_near_the_lowest_coded_rate_is_each_bandwidths_own():
    radio = {"rate_model": "tr36942", "tx_power_dbm": -40}
    network = network_of(sites_document(ROW, neighbors=1, radio=radio))
    bandwidths = [0.01, 0.9, 3000]

    def success(mhz):
        classes = link_classes(network, np.array(mhz), None, "success")[0]
        return tables_of(network, classes, metric="success", rate_threshold_mbps=0.1).cache_utility

    expected = np.concatenate([success([mhz]) for mhz in bandwidths])
    assert success(bandwidths) == pytest.approx(expected, rel=1e-3)
    assert not expected[0].any()
    assert expected[1:].all()


def test_links_may_name_sectors_repeat_or_be_down():
    given = links(("s4", "s1", 50), ("s1", "s0", 20), ("s0", "s4", 5), ("s2", "s3", 0))
    network = network_of(sites_document([*ROW, ROW[0]], links=given))
    assert peers_of(network) == {"s0": ["s1"], "s1": ["s0"]}
    assert network.layout.peers.mbps[:2, 1].tolist() == [20, 20]
    assert warning(network, "link_rates_differ").startswith("network.links.peer[1]")


@pytest.mark.parametrize(
    ("settings", "place", "reason"),
    [
        ({"links": links(("s0", "s9"))}, "network.links.peer[0]", 'no site "s9"'),
        ({"links": links(("s0", "s0"))}, "network.links.peer[0]", "to itself"),
        ({"links": links(("s0", "s1", -1))}, "network.links.mbps[0]", "-1"),
        ({"links": links(("s0", "s1")), "cooperation": "none"}, "network", "no effect"),
        ({"links": links(("s0", "s1")), "cooperation": "radio"}, "network", "no effect"),
        ({"radio": {"load": 50}}, "network.radio.load", "1"),
    ],
)
def test_faults_are_refused_at_their_place(settings, place, reason):
    with pytest.raises(InputError, match=reason) as refusal:
        network_of(sites_document(ROW, **settings))
    assert refusal.value.place == place


@pytest.mark.parametrize(
    ("text", "mbps", "code"),
    [
        ("site,peer,mbps\ns0,s1,2.5\n", 2.5, None),
        ("Site B;Site A;Capacity (Mbit/s)\ns0;s1;2,5\n", 2.5, None),
        ("from,to\ns0,s1\n", np.inf, None),
        ("s0,s1,2.5\n", 2.5, "no_header"),
        ("source,target,Capacity (Gbps)\ns0,s1,2.5\n", np.inf, "column_skipped"),
    ],
)
def test_a_file_of_links_is_read_and_then_travels_inline(text, mbps, code, tmp_path):
    (tmp_path / "links.csv").write_text(text)
    network = network_of(sites_document(ROW, channel_plan="shared", links="links.csv"), tmp_path)
    assert [notice.code for notice in network.warnings] == [code] * bool(code)
    assert network_of(network.to_document()).layout.peers.mbps[0, 1] == mbps


@pytest.mark.parametrize(
    ("heading", "cell", "mbps", "warns"),
    [
        ("Backhaul (Mbit/s)", "40", 40, False),
        ("backhaul", "fibre", None, False),
        ("Backhaul (Gbps)", "1", None, True),
    ],
)
def test_a_site_lists_backhaul_is_read_only_in_mbps(heading, cell, mbps, warns, tmp_path):
    (tmp_path / "sites.csv").write_text(f"id,x_m,y_m,{heading}\na,0,0,{cell}\nb,90,0,\n")
    network = network_of({"layout": "sites", "sites": "sites.csv"}, tmp_path)
    assert [site.backhaul_mbps for site in describe(network).masts] == [mbps, None]
    assert (warning(network, "column_skipped") is not None) == warns


def test_a_default_radio_is_described_with_only_the_keys_that_released_clients_accept():
    described = describe(network_of(sites_document(ROW))).model_dump()["radio"]
    assert described.keys().isdisjoint({"load", "rate_model"})
