import json

import pytest

from cellcache.demand.build import build_demand
from cellcache.documents import parse
from cellcache.errors import InputError
from cellcache.network.build import build_network
from cellcache.planning.load import assemble
from cellcache.planning.solve import solve
from cellcache.readers.sources import no_files
from cellcache.schemas.study import StudyDocument
from cellcache.study.check import check_study
from cellcache.study.points import problem_at, study_points, study_table
from tests.support.data import CASES


@pytest.fixture
def problem():
    return json.loads((CASES / "two-cells.json").read_text())


def parts(problem, **variations):
    study = parse(StudyDocument, problem | variations)
    network = build_network(study.network, no_files)
    return study, study, network, build_demand(study.demand, no_files)


def table(problem, **variations):
    study, document, network, demand = parts(problem, **variations)
    points = study_points(study, document)
    problems = [assemble(network, demand, problem_at(point, document)) for point in points]
    return study_table(points, [solve(problem).summary for problem in problems])


def test_methods_and_fairness_weights_make_one_table(problem):
    rows = table(problem, methods=["auto", "local_popularity"], fairness_weights=[0, 1])
    assert [(row.method, row.fairness_weight, row.cache_size) for row in rows] == [
        ("auto", 0, 1),
        ("auto", 1, 1),
        ("local_popularity", 0, 1),
        ("local_popularity", 1, 1),
    ]
    assert [row.objective for row in rows] == pytest.approx([2.388, 2.29412, 2.388, 2.22], 2e-3)
    assert rows[1].gain_over_local_popularity == pytest.approx(2.29412 / 2.22 - 1, abs=2e-3)


def test_a_sweep_of_the_cache_size_runs_from_the_backhaul_to_the_local_cache(problem):
    rows = table(problem, cache_sizes=[0, 3])
    assert [row.objective for row in rows] == pytest.approx([1, 3], 1e-3)
    assert {(row.method, row.fairness_weight) for row in rows} == {("auto", 1)}


def test_a_point_without_a_policy_keeps_its_row(problem):
    study, document, *_ = parts(problem, cache_sizes=[2])
    (row,) = study_table(study_points(study, document), [None])
    assert (row.cache_size, row.objective, row.termination) == (2, None, None)


@pytest.mark.parametrize(
    ("variations", "message"),
    [
        ({}, "needs `methods`"),
        ({"methods": ["auto", "auto"]}, "`methods` lists auto twice"),
        ({"fairness_weights": [0, 2]}, r"fairness_weights\[1\]"),
        ({"cache_sizes": list(range(101)), "fairness_weights": [0, 1]}, "this one has 202"),
    ],
)
def test_a_study_that_makes_no_sense_is_refused(problem, variations, message):
    with pytest.raises(InputError, match=message):
        parts(problem, **variations)


def test_pins_that_overflow_the_smallest_cache_are_refused_at_once(problem):
    problem["constraints"] = {"pinned": {"site": ["1", "1"], "file": ["0", "1"]}}
    assert check_study(*parts(problem, cache_sizes=[3, 2])) == ()
    with pytest.raises(InputError, match="pinned"):
        check_study(*parts(problem, cache_sizes=[3, 1]))


def test_a_method_that_the_problem_is_too_large_for_is_refused_at_once(problem):
    problem["demand"]["preferences"] = [[1] * 9000] * 2
    with pytest.raises(InputError, match="too large for `algorithm1`"):
        check_study(*parts(problem, methods=["auto", "algorithm1"]))


def test_sites_with_sizes_of_their_own_are_pointed_out_in_a_sweep(problem):
    first, second = problem["network"]["sites"]
    first["cache_size"] = 1
    (warning,) = check_study(*parts(problem, cache_sizes=[1, 2]))
    assert warning.code == "sites_keep_cache_size"
    second["cache_size"] = 1
    with pytest.raises(InputError, match="would change nothing"):
        check_study(*parts(problem, cache_sizes=[1, 2]))
