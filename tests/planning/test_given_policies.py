import pytest

import cellcache

SOURCES = [{"site": site, "utility": 1} for site in "AB"]
GIVEN = {"site": ["A", "B"], "file": ["news", "film"]}
PROBLEM = {
    "network": {
        "layout": "measured",
        "sites": [{"id": site} for site in "AB"],
        "regions": [
            {"cell": c, "share": 1, "backhaul_utility": 0, "sources": SOURCES} for c in "AB"
        ],
    },
    "demand": {
        "files": ["news", "film"],
        "preferences": [[3, 2]] * 2,
        "locations": [[1, 0], [0, 1]],
    },
    "cache_size": 1,
    "solver": {"time_limit_s": 1e-9},
}


def solve(constraints, **changes):
    return cellcache.solve(cellcache.load_problem(PROBLEM | {"constraints": constraints} | changes))


@pytest.mark.parametrize("fairness_weight", [0, 0.5])
@pytest.mark.parametrize(
    "given", [{"current": GIVEN}, {"previous": GIVEN | {"probability": [1, 1]}}]
)
def test_a_search_without_time_is_no_worse_than_what_was_given(given, fairness_weight):
    policy = solve(given, objective={"fairness_weight": fairness_weight})
    assert (policy.contents("A"), policy.contents("B")) == (["news"], ["film"])
    assert policy.summary.objective == policy.summary.placed.objective == pytest.approx(1)


@pytest.mark.parametrize(
    "limit",
    [
        {"banned": {"site": ["B"], "file": ["film"]}},
        {"pinned": {"site": ["B"], "file": ["news"]}},
        {"fill_budget": 0},
        {"out_of_service": ["B"]},
    ],
)
def test_a_given_policy_that_breaks_a_limit_is_not_returned(limit):
    policy = solve({"previous": GIVEN | {"probability": [1, 1]}} | limit)
    assert "film" not in policy.contents("B")
