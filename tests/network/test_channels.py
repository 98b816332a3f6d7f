import numpy as np
import pytest

from tests.support.networks import network_of, scattered, sites_document, warning


def channels_by_region(network):
    return np.array(network.layout.channels)[network.layout.sources]


@pytest.mark.parametrize(("neighbors", "most_channels"), [(1, 1), (2, 5), (3, 8), (5, 15)])
def test_no_two_sites_of_a_region_share_a_derived_channel(neighbors, most_channels):
    network = network_of(sites_document(scattered(80), neighbors=neighbors))
    assert all(len(set(row)) == neighbors for row in channels_by_region(network).tolist())
    assert len(set(network.layout.channels)) <= most_channels


def test_given_channels_stay_and_are_used_before_new_ones():
    road = [(100 * step, 0) for step in range(7)]
    network = network_of(sites_document(road, ["1", "b", None, None, None, None, "1"]))
    assert network.layout.channels == ("1", "b", "0", "1", "b", "0", "1")
    message = warning(network, "channels_derived")
    assert "4 of 7 sites" in message
    assert "Channel 0: s2, s5." in message


def test_given_channels_are_kept_even_where_they_clash():
    network = network_of(sites_document(scattered(5), [3] * 5))
    assert network.layout.channels == ("3",) * 5
    assert warning(network, "channels_derived") is None


def test_the_plan_depends_on_the_layout_and_not_on_where_it_lies():
    plans = [
        network_of(sites_document(scattered(60) + shift)).layout.channels for shift in (0, 5e6)
    ]
    assert plans[0] == plans[1]
