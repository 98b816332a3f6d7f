"""Values from a separate implementation, and site lists as they were published."""

import json

import numpy as np
import pytest

from cellcache.planning.given_policy import read_probabilities
from cellcache.planning.load import load_problem
from cellcache.planning.solve import evaluate, solve
from tests.support.data import CASES, public_data
from tests.support.networks import MACRO_RADIO, warning

LOCAL_POPULARITY = {"method": "local_popularity"}


@pytest.mark.parametrize(
    ("metric", "mean", "worst"),
    [("rate", 9.71166, 4.31010), ("success", 0.239882, 0.197907), ("hit", 0.310465, 0.259680)],
)
def test_the_irregular_case_has_its_known_values(metric, mean, worst):
    document = json.loads((CASES / "irregular.json").read_text())
    problem = load_problem({**document, "objective": {"metric": metric}})
    given = read_probabilities(problem, CASES / "irregular-policy.csv")
    figures = evaluate(problem, given.probabilities)
    assert len(problem.network.layout.sources) == 86
    assert figures.network_utility == pytest.approx(mean, rel=1e-4)
    assert figures.min_user_utility == pytest.approx(worst, rel=1e-4)


@pytest.mark.parametrize(
    ("cooperation", "metric", "mean", "worst"),
    [
        ("none", "rate", 2.01951, 1.40968),
        ("none", "success", 0.10114, 0.08095),
        ("radio", "rate", 2.48072, 1.98436),
        ("radio", "success", 0.20266, 0.16352),
        ("link", "rate", 2.98985, 2.34145),
        ("link", "success", 0.25856, 0.18167),
    ],
)
def test_the_lte_case_has_its_known_values(cooperation, metric, mean, worst):
    document = json.loads((CASES / "lte.json").read_text())
    if cooperation != "link":
        document["network"] |= {"cooperation": cooperation, "links": None}
    problem = load_problem({**document, "objective": {"metric": metric}})
    figures = evaluate(problem, CASES / "irregular-policy.csv")
    assert figures.network_utility == pytest.approx(mean, rel=1e-3)
    assert figures.min_user_utility == pytest.approx(worst, rel=1e-3)


@pytest.mark.parametrize(("metric", "known"), [("rate", 17.458995), ("success", 0.586792)])
def test_local_popularity_in_the_town_has_its_known_value(metric, known, monkeypatch):
    path = public_data("cases/town/problem.json")
    monkeypatch.chdir(path.parent)
    changes = {"objective": {"metric": metric}, "solver": LOCAL_POPULARITY}
    problem = load_problem(json.loads(path.read_text()) | changes)
    assert solve(problem).summary.objective == pytest.approx(known, rel=2e-4)
    assert len(problem.network.layout.sources) == 2176


@pytest.mark.parametrize(
    ("name", "rows", "sites", "metric"),
    [
        ("melbourne-sites.csv", 125, 125, "rate"),
        ("sussex-sectors.csv", 1006, 165, "success"),
        # The geometry benchmark has its rates.
        ("munich-cells.csv", 2231, 2096, "hit"),
    ],
)
def test_published_site_lists_solve(name, rows, sites, metric):
    network = {"layout": "sites", "sites": str(public_data(f"data/{name}")), "radio": MACRO_RADIO}
    demand = {"preferences": [[5, 3, 2]], "locations": np.ones((1, rows)).tolist()}
    document = {"network": network, "demand": demand, "cache_size": 1, "solver": LOCAL_POPULARITY}
    problem = load_problem({**document, "objective": {"metric": metric}})
    summary = solve(problem).summary
    assert len(problem.network.site_ids) == sites
    assert (warning(problem.network, "sites_merged") is None) == (rows == sites)
    assert summary.objective > summary.baselines.no_cache.objective + 0.4
