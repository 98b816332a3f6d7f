import pytest

from cellcache.demand.binding import without_unknown_sites
from cellcache.documents import parse
from cellcache.network.build import build_network
from cellcache.planning.load import assemble
from cellcache.schemas.network import NetworkDocument
from cellcache.schemas.problem import ProblemSettings
from tests.support.documents import codes, demand_of, refusal, requests_of, table
from tests.support.logs import day

PLAIN = {"model": "by_place", "half_life_days": "never", "cell_shrinkage": 0, "user_shrinkage": 0}


def problem_on(sites, demand, constraints=None, **keys):
    document = {"layout": "caches", "sites": [{"id": site} for site in sites]}
    settings = parse(ProblemSettings, {"cache_size": 1, "constraints": constraints})
    return assemble(build_network(parse(NetworkDocument, document)), demand, settings, **keys)


def logged_at(sites, **keys):
    rows = [(day(n).isoformat(), f"at {site}", site, "x") for n, site in enumerate(sites)]
    return demand_of(log=table("time user site file", *rows), learning=PLAIN, **keys)


def test_requests_at_an_unknown_site_count_once_it_exists():
    links = table("user backhaul_mbps", ("at c", 1), ("at a", 2), ("at b", 3))
    demand = logged_at("caab")
    problem = problem_on("ab", demand)
    assert problem.demand.learning.requests == 3
    expected = {("at a", "a", "x"): 2 / 3, ("at b", "b", "x"): 1 / 3}
    assert requests_of(problem.demand) == pytest.approx(expected)
    (warning,) = problem.warnings
    assert 'Left out 1 request at 1 site that the network doesn\'t have: "c"' in warning.message
    assert problem_on("abc", demand).demand.learning.requests == 4
    bound = without_unknown_sites(logged_at("caab", backhaul_mbps=links), problem.network)
    assert list(bound.backhaul_mbps) == [2, 3]


def test_a_log_of_mostly_unknown_sites_is_refused_except_in_a_scheduled_run():
    demand = logged_at("abbb")
    assert 'doesn\'t have: "b"' in refusal(problem_on, "a", demand)
    assert problem_on("a", demand, skip_unknown_sites=True).demand.learning.requests == 1
    assert "doesn't have" in refusal(problem_on, "z", demand, skip_unknown_sites=True)


def test_a_scheduled_run_leaves_out_the_locations_at_a_removed_site():
    demand = demand_of(
        preferences=table("user file weight", ("gone", "x", 1), ("u", "x", 2), ("v", "y", 2)),
        locations=table(
            "user site weight", ("gone", "b", 1), ("u", "a", 1), ("u", "b", 1), ("v", "a", 1)
        ),
    )
    assert "demand.locations" in refusal(problem_on, "a", demand)
    problem = problem_on("a", demand, skip_unknown_sites=True)
    expected = {("u", "a", "x"): 1 / 3, ("v", "a", "y"): 2 / 3}
    assert requests_of(problem.demand) == pytest.approx(expected)
    assert "40.0% of the requests" in problem.warnings[0].message


@pytest.mark.parametrize(
    "constraints",
    [
        {"pinned": table("site file", ("gone", "unsized"))},
        {"banned": table("site file", ("gone", "x"))},
        {"current": table("site file", ("gone", "x"))},
        {"fill_budget": table("site budget", ("gone", 0), ("also gone", 1))},
        {"out_of_service": ["gone"]},
    ],
)
def test_a_scheduled_run_ignores_constraints_at_unknown_sites(constraints):
    demand = logged_at("a", catalog=table("file size", ("x", 1)))
    assert 'no site "gone"' in refusal(problem_on, "a", demand, constraints)
    problem = problem_on("a", demand, constraints, skip_unknown_sites=True)
    limits = problem.constraints
    assert codes(problem) == ["constraints_at_unknown_sites"]
    assert limits.pinned.nnz == limits.banned.nnz == limits.current.nnz == 0
    assert (limits.capacity[0], limits.fill_budget[0]) == (1, float("inf"))
