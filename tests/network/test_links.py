import numpy as np
import pytest

from cellcache.errors import InputError
from cellcache.network.links import LinkClasses, link_classes
from tests.support.networks import HEXAGONS, network_of, sites_document, tables_of

NETWORK = network_of(HEXAGONS)


def test_users_without_settings_share_the_networks_link():
    links, shares = link_classes(NETWORK, np.array([5, np.nan]), None)
    assert (links.bandwidth_mhz.tolist(), links.backhaul_mbps.tolist(), shares) == ([5], [1], None)


def test_a_few_link_classes_are_exact_however_alike():
    bandwidth, backhaul = np.array([5, 5.001, 5.002, 5, 5]), np.array([1, 8, 8, np.nan, 0])
    links, shares = link_classes(NETWORK, bandwidth, backhaul)
    assert len(links) == 4
    assert shares.data.tolist() == [1] * 5
    assert (shares @ links.bandwidth_mhz).tolist() == bandwidth.tolist()
    assert (shares @ links.backhaul_mbps).tolist() == [1, 8, 8, 1, 0]


@pytest.mark.parametrize(("metric", "count"), [("rate", 4), ("success", 2), ("hit", 1)])
def test_a_setting_that_the_metric_ignores_makes_no_new_link_class(metric, count):
    links, _ = link_classes(NETWORK, np.array([5.0, 5, 9, 9]), np.array([1.0, 2, 1, 2]), metric)
    assert len(links) == count


@pytest.mark.parametrize(
    "objective",
    [{"metric": "rate"}, {"metric": "success"}, {"metric": "success", "rate_threshold_mbps": 4}],
    ids=str,
)
@pytest.mark.parametrize(
    "document", [HEXAGONS, sites_document([(0, 0), (330, 0)])], ids=["interference", "noise"]
)
def test_interpolation_approximates_thousands_of_different_links(document, objective):
    network, random = network_of(document), np.random.default_rng(1)
    bandwidth, backhaul = random.uniform(2, 20, 5000), random.uniform(1, 60, 5000)
    links, shares = link_classes(network, bandwidth, backhaul, objective["metric"])
    assert len(links) <= 3000
    assert shares.data.min() > 0
    assert shares.sum(axis=1) == pytest.approx(1)
    assert shares @ links.bandwidth_mhz == pytest.approx(bandwidth)

    grid = tables_of(network, links, **objective)
    for user in range(12):
        own = tables_of(network, LinkClasses(bandwidth[[user]], backhaul[[user]]), **objective)
        mixture = shares[[user]].toarray()
        for name in ("cache_utility", "backhaul_utility"):
            mixed = np.tensordot(mixture, getattr(grid, name), 1)
            np.testing.assert_allclose(mixed, getattr(own, name), rtol=5e-4)


def test_a_bandwidth_in_hertz_is_refused():
    with pytest.raises(InputError, match=r"demand.bandwidth_mhz: should be in MHz.*5e\+06"):
        link_classes(NETWORK, np.array([5, 5e6]), None)
