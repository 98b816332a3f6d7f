from typing import get_args

import numpy as np
import polars as pl
import pytest

import cellcache
from cellcache.documents import parse
from cellcache.planning.load import assemble, load_problem
from cellcache.planning.solve import solve
from cellcache.schemas.problem import Method, ProblemSettings
from tests.support.documents import codes, refusal, requests_of, table, two_sites

SIZES = {"catalog": table("file size", ("x", 0.1), ("y", 0.2), ("z", 0.5))}
SECTORS = {
    "layout": "sites",
    "sites": [
        {"id": "north", "x_m": 0, "y_m": 0},
        {"id": "other", "x_m": 90, "y_m": 0},
        {"id": "south", "x_m": 0, "y_m": 0},
    ],
}


def pairs(*texts):
    return table("site file", *(text.split() for text in texts))


def marked(problem, name):
    entries = getattr(problem.constraints, name).tocoo()
    return {
        f"{problem.network.site_ids[site]} {problem.demand.file_ids[file]}": value
        for site, file, value in zip(entries.row, entries.col, entries.data, strict=True)
    }


def contents(document):
    policy = solve(load_problem(document))
    return [sorted(policy.contents(site)) for site in policy.site_ids]


@pytest.mark.parametrize(
    "locations",
    [
        [[1, 0, 1], [0, 1, 0]],
        table("user site weight", ("ann", "south", 1), ("ann", "north", 1), ("bob", "other", 1)),
    ],
)
def test_demand_at_any_sector_goes_to_its_site(locations):
    problem = load_problem(two_sites({"locations": locations}, network=SECTORS))
    shares = requests_of(problem.demand)
    assert {key[:2] for key in shares} == {("ann", "north"), ("bob", "other")}
    assert shares["ann", "north", "x"] == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"demand": {"locations": table("user site weight", ("ann", "q", 1), ("bob", "a", 1))}},
            'demand.locations: names 1 site that the network doesn\'t have: "q"',
        ),
        ({"demand": {"locations": [[1, 0, 0], [0, 0, 1]]}}, "is 2 x 3, but should be 2 x 2"),
        ({"demand": {"bandwidth_mhz": [1, 2]}}, "measured"),
        ({"cache_size": None}, 'cache_size: is missing, and 2 sites ("a", "b")'),
    ],
)
def test_demand_that_does_not_fit_the_network_is_refused(keys, message):
    assert message in refusal(load_problem, two_sites(**keys))


def test_a_sites_own_cache_size_comes_first_and_may_be_the_only_one():
    document = two_sites()
    document["network"]["sites"][0]["cache_size"] = 2
    assert list(load_problem(document).constraints.capacity) == [2, 1]
    document["network"]["sites"][1]["cache_size"] = 0
    del document["cache_size"]
    assert list(load_problem(document).constraints.capacity) == [2, 0]


def test_a_user_who_is_left_out_is_not_the_worst_user():
    document = two_sites({"preferences": [[5, 3, 2], [0, 0, 0]]})
    assert solve(load_problem(document)).summary.min_user_utility == pytest.approx(0.5)


@pytest.mark.parametrize("method", get_args(Method))
def test_tiny_preferences_and_unwanted_files_solve_by_every_method(method):
    demand = {"preferences": [[1, 1e-12, 0], [1, 1e-12, 0]]}
    summary = solve(load_problem(two_sites(demand, solver={"method": method}))).summary
    assert summary.objective == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(("size", "held"), [(0, []), (3, list("xyz")), (1e300, list("xyz"))])
def test_empty_caches_and_caches_that_hold_everything(size, held):
    assert contents(two_sites(cache_size=size)) == [held, held]


def test_a_star_means_every_site_but_pins_pass_over_those_out_of_service():
    constraints = {
        "pinned": pairs("* x", "a x"),
        "banned": pairs("* y", "a z", "b unknown"),
        "current": pairs("* z"),
        "out_of_service": ["b"],
        "fill_budget": table("site budget", ("b", 3), ("*", 1)),
    }
    problem = load_problem(two_sites(constraints=constraints))
    assert marked(problem, "pinned") == {"a x": 1}
    assert marked(problem, "banned") == {"a z": 1}
    assert marked(problem, "current") == {"a z": 1, "b z": 1}
    assert list(problem.constraints.banned_everywhere) == [False, True, False]
    assert list(problem.constraints.capacity) == [1, 0]
    assert list(problem.constraints.fill_budget) == [1, 3]


def test_a_site_without_a_budget_has_no_limit():
    document = two_sites(constraints={"fill_budget": table("site budget", ("b", 0))})
    assert list(load_problem(document).constraints.fill_budget) == [np.inf, 0]


def test_an_empty_object_is_a_table_with_no_rows():
    problem = load_problem(two_sites(constraints={"pinned": {}, "fill_budget": {}}))
    assert not problem.constraints.pinned.nnz
    assert not problem.constraints.has_budget


def test_a_pinned_file_that_nobody_wants_is_held():
    document = two_sites(cache_size=2, constraints={"pinned": pairs("a firmware")})
    assert contents(document) == [["firmware", "x"], ["y", "z"]]
    assert [notice.code for notice in load_problem(document).warnings] == ["pinned_not_in_demand"]


def test_with_no_budget_the_current_contents_stay():
    constraints = {"current": pairs("a z", "b x"), "pinned": pairs("a z"), "fill_budget": 0}
    assert contents(two_sites(constraints=constraints)) == [["z"], ["x"]]


def test_a_current_file_that_has_left_the_catalog_is_not_kept():
    problem = load_problem(two_sites(SIZES, constraints={"current": pairs("a old", "a x")}))
    assert marked(problem, "current") == {"a x": 1}
    assert codes(problem) == ["current_not_in_catalog"]


def test_pins_that_fill_a_cache_exactly_fit_despite_rounding():
    document = two_sites(SIZES, cache_size=0.3, constraints={"pinned": pairs("* x", "* y")})
    assert contents(document) == [["x", "y"], ["x", "y"]]


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (
            {"pinned": pairs("b y", "b z")},
            'site "b" ("y", "z") take 0.7, but its cache_size is 0.6',
        ),
        (
            {"pinned": pairs("* x", "b y"), "current": pairs("b x"), "fill_budget": 0.1},
            'site "b" ("y") are not there yet and take 0.2, but its fill_budget is 0.1',
        ),
        ({"pinned": pairs("b x"), "out_of_service": ["b"]}, "but it is out of service"),
        (
            {"pinned": pairs("* x"), "banned": pairs("b x")},
            '"x" is both pinned and banned at site "b"',
        ),
        (
            {"pinned": pairs("a y"), "banned": pairs("* y")},
            '"y" is both pinned and banned at site "a"',
        ),
        ({"pinned": pairs("a new")}, 'the catalog has no size for "new"'),
        ({"banned": pairs("a x", "q x")}, 'banned.site[1]: the network has no site "q"'),
        ({"banned": pairs("a x", "a *")}, 'banned.file[1]: "*" stands for every site, but not'),
        ({"pinned": pairs("a *")}, 'pinned.file[0]: "*" stands for every site, but not'),
        ({"out_of_service": ["q"]}, 'out_of_service[0]: the network has no site "q"'),
        ({"fill_budget": table("site budget", ("a", 1), ("a", 2))}, "second, different budget"),
    ],
)
def test_contradictions_are_refused_by_name(constraints, message):
    assert message in refusal(
        load_problem, two_sites(SIZES, cache_size=0.6, constraints=constraints)
    )


def test_last_nights_frames_replace_the_documents_and_may_name_files_that_are_gone():
    first = load_problem(two_sites(SIZES))
    last = pl.DataFrame(table("site file probability", ("a", "x", 0.5), ("b", "old", 1.0)))
    settings = parse(ProblemSettings, {"cache_size": 1, "constraints": {"current": pairs("b z")}})
    problem = assemble(
        first.network, first.demand, settings, current=last.drop("probability"), previous=last
    )
    assert marked(problem, "current") == {"a x": 1}
    assert marked(problem, "previous") == {"a x": 0.5}


def test_a_log_that_refers_to_numbered_rows_gets_a_warning():
    network = {"layout": "sites", "sites": {"x_m": [0, 90], "y_m": [0, 0]}}
    log = {"time": ["2026-05-01"] * 2, "user": ["u", "v"], "site": [1, 2], "file": ["a", "b"]}

    def codes(network):
        problem = cellcache.load_problem(
            {"network": network, "demand": {"log": log}, "cache_size": 1}
        )
        return {warning.code for warning in problem.warnings}

    assert "log_refers_to_row_numbers" in codes(network)
    with_ids = network | {"sites": network["sites"] | {"id": [2, 1]}}
    assert "log_refers_to_row_numbers" not in codes(with_ids)
