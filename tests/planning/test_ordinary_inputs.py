"""The folders of tests/data/inputs about sizes, ranges, missing users and unknown sites."""

import json
from pathlib import Path

import pytest

from cellcache.planning.load import load_problem
from cellcache.planning.solve import solve
from tests.support.documents import refusal

INPUTS = Path(__file__).parents[1] / "data" / "inputs"


@pytest.fixture
def solved(monkeypatch):
    def solve_folder(folder, **keys):
        monkeypatch.chdir(INPUTS / folder)
        return solve(load_problem(json.loads(Path("problem.json").read_text()) | keys))

    return solve_folder


def warnings_of(policy):
    return {w.code: w.message for w in policy.summary.warnings if w.code != "channels_derived"}


@pytest.mark.parametrize(
    ("folder", "cache_size", "objective", "warnings"),
    [
        ("05-unit-column", "1000 MB", 0.79375, []),
        ("06-nothing-fits", 1e9, 0.79375, []),
        ("08-no-user-column", 1, 0.75, ["no_users"]),
        ("19-sizes-with-units", "1000 MB", 0.808333, []),
        ("24-range-requests", 1, 0.75, []),
        ("28-unknown-cell-marker", 1, 0.75, ["unknown_sites"]),
    ],
)
def test_each_site_holds_its_favourite(solved, folder, cache_size, objective, warnings):
    policy = solved(folder, cache_size=cache_size)
    held = [[Path(file).stem for file in policy.contents(site)] for site in policy.site_ids]
    assert (held, list(warnings_of(policy))) == ([["news"], ["sport"]], warnings)
    assert policy.summary.learning.requests == 8
    assert policy.summary.placed.objective == pytest.approx(0.75)
    assert policy.summary.objective == pytest.approx(objective, abs=1e-6)


@pytest.mark.parametrize("folder", ["05-unit-column", "19-sizes-with-units"])
def test_a_plain_cache_size_is_asked_for_its_unit(solved, folder):
    assert '"1000 MB"' in refusal(solved, folder)


def test_the_warnings_give_the_figures(solved):
    assert "600,000,000" in warnings_of(solved("06-nothing-fits"))["nothing_fits"]
    message = warnings_of(solved("28-unknown-cell-marker"))["unknown_sites"]
    assert '"2147483647". The first is at log.csv, row 7' in message
