"""Logs that are easily misread. Most hold the same eight requests at the sites A and B."""

import pytest

from cellcache import load_problem, solve
from tests.support.access_logs import DATA

NAMES, PATHS = ("news", "sport"), ("/news.mp4", "/sport.mp4")


@pytest.mark.parametrize(
    ("case", "requests", "held", "objective", "warnings"),
    [
        ("01", 8, NAMES, 0.75, {"stray_times": "log.csv, row 6"}),
        ("02", 88, ("news2", "sport2"), 0.716699, {"stray_times": "log.csv, row 42"}),
        ("03", 8, PATHS, 0.75, {}),
        ("04", 8, PATHS, 0.75, {"not_demand": "8 rows"}),
        ("07", 8, NAMES, 0.75, {}),
        ("12", 3, PATHS, 1, {}),
        ("13", 3, PATHS, 1, {}),
        ("14", 8, NAMES, 0.75, {"rows_skipped": "log.csv, row 6"}),
        ("15", 8, NAMES, 0.75, {"rows_skipped": "log.csv, row 10"}),
        ("20", 8, PATHS, 0.75, {}),
        ("22", 8, PATHS, 0.75, {}),
        ("23", 8, PATHS, 0.75, {}),
        ("25", 8, PATHS, 0.75, {}),
        ("26", 8, ("/watch?v=news", "/watch?v=sport"), 0.75, {}),
        ("27", 11, ("/café.mp4", "/sport.mp4"), 0.636364, {}),
        ("29", 8, NAMES, 0.75, {"requests_without_position": "4 rows"}),
    ],
)
def test_the_result_is_that_of_a_clean_log(case, requests, held, objective, warnings):
    [document] = DATA.glob(f"inputs/{case}-*/problem.json")
    problem = load_problem(document)
    policy = solve(problem)
    assert problem.demand.learning.requests == requests
    assert [list(policy.contents(site)) for site in "AB"] == [[file] for file in held]
    assert policy.summary.placed.objective == pytest.approx(objective, abs=1e-6)
    found = {w.code: w.message for w in policy.summary.warnings if w.code != "channels_derived"}
    assert found.keys() == warnings.keys()
    assert all(text in found[code] for code, text in warnings.items())
