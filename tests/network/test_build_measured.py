import numpy as np
import pytest

from cellcache.errors import InputError
from cellcache.network.links import link_classes
from tests.support.networks import network_of, tables_of


def region(cell, share=1, **utilities):
    sources = [{"site": site, "utility": utility} for site, utility in utilities.items()]
    return {"cell": cell, "share": share, "sources": sources, "backhaul_utility": 1}


def measured(*regions, sites="ab", **others):
    listed = [{"id": site} for site in sites]
    return {"layout": "measured", "sites": listed, "regions": list(regions), **others}


@pytest.mark.parametrize("metric", ["rate", "success", "hit"])
def test_utilities_are_used_as_given_whatever_the_metric(metric):
    document = measured(region("b", 0.25, a=2, b=3), region("a"), region("b", 0.75, b=0.5))
    tables = tables_of(document, metric=metric)
    assert tables.region_cell.tolist() == [1, 0, 1]
    assert tables.region_share.tolist() == [0.25, 1, 0.75]
    assert tables.sources.tolist() == [[0, 1], [-1, -1], [1, -1]]
    assert tables.cache_utility.tolist() == [[[2, 3], [0, 0], [0.5, 0]]]
    assert tables.backhaul_utility.tolist() == [[1, 1, 1]]


def test_rounded_shares_are_normalised():
    tables = tables_of(measured(*[region("a", 0.33, a=2)] * 3, sites="a"))
    assert tables.region_share == pytest.approx([1 / 3] * 3)


def test_sites_may_come_from_a_file(tmp_path):
    (tmp_path / "sites.csv").write_text("id,cache_size\na,\nb,5\n")
    document = {**measured(region("a"), region("b")), "sites": "sites.csv"}
    stored = network_of(document, tmp_path).to_document()
    assert stored["sites"] == [{"id": "a"}, {"id": "b", "cache_size": 5}]


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (measured(region("a", 0.6), region("b")), "site 'a' has shares that add up to 0.6"),
        (measured(region("a"), region("a"), region("b")), "site 'a' has shares that add up to 2"),
        (measured(region("a")), "site 'b' has no region"),
        (measured(region("a"), region("c")), r"regions\[1\].cell: there is no site 'c'"),
        (measured(region("a", z=1)), r"regions\[0\].sources\[0\].site: there is no site 'z'"),
        (measured(region("a", a=-1)), r"regions\[0\].sources\[0\].utility"),
        (
            measured({**region("a"), "sources": region("a", a=2)["sources"] * 2}),
            r"sources\[1\].site: 'a' is in this region twice",
        ),
        (measured(region("a"), sites="aa"), r"sites\[1\].id: the id 'a' is also at"),
        (measured(region("a"), sites="a", radio={}), "`radio` would have no effect"),
        (measured(region("a"), sites="a", neighbors=2), "`neighbors` would have no effect"),
    ],
)
def test_faulty_measurements_are_refused_by_name(document, message):
    with pytest.raises(InputError, match=message):
        network_of(document)


@pytest.mark.parametrize("key", ["bandwidth_mhz", "backhaul_mbps"])
def test_users_link_settings_are_refused(key):
    settings = {"bandwidth_mhz": None, "backhaul_mbps": None, key: np.ones(2)}
    with pytest.raises(InputError, match=f"demand.{key}: a measured layout"):
        link_classes(network_of(measured(region("a"), sites="a")), **settings)
