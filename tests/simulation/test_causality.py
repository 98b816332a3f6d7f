"""No request after a plan's time can influence that plan."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from cellcache.planning.load import load_problem
from cellcache.planning.solve import solve
from cellcache.simulation.plan import load_replay
from cellcache.simulation.run import replay
from tests.support.documents import table
from tests.support.logs import day, inline, isolated_cells
from tests.support.workloads import workload

RESPONSES = [
    (0, "/grows", 206, 10),
    (1, "/grows", 206, 30),
    (1, "/late", 304, 0),
    (2, "/grows", 206, 20),
    (3, "/grows", 200, 90),
    (3, "/late", 200, 50),
    (4, "/grows", 304, 0),
]


def problem_of(responses, **demand):
    rows = ((day(when).isoformat(), "u", "a", *row) for when, *row in responses)
    log = table("time user site file status bytes", *rows)
    keys = {"cache_size": "1 kB", "reactive": {}}
    return load_problem({"demand": {"log": log} | demand} | keys)


def test_a_request_carries_the_size_that_was_known_by_then():
    # In reverse, since a log's rows need not be in order of time.
    log = problem_of(RESPONSES[::-1]).reactive.log
    np.testing.assert_equal(log.size, [10, np.nan, 30, 30, 50, 90, 90])


def test_until_hides_the_sizes_that_later_responses_show():
    problem = problem_of(RESPONSES, until=day(3).isoformat())
    assert (problem.demand.file_ids, *problem.constraints.file_sizes) == (["/grows"], 30)


def test_until_keeps_later_requests_from_making_earlier_ones_stray():
    responses = [(0, "/old", 200, 10), *[(400 + hour / 24, "/new", 200, 10) for hour in range(9)]]
    assert problem_of(responses).demand.file_ids == ["/new"]
    assert problem_of(responses, until=day(1).isoformat()).demand.file_ids == ["/old"]


LOG = workload("steady", requests=2_000, sites=3, days=9, sized=True)
EARLIER, LATER = LOG.filter(pl.col("time") < day(8)), LOG.filter(pl.col("time") >= day(8))
STRANGERS = LATER.with_columns(pl.col("user", "site", "file").str.replace("^", "a"))
OTHER_FUTURES = [
    LATER.head(1),
    pl.concat([STRANGERS, LATER.with_columns(pl.col("file").reverse(), pl.col("size") * 3)]),
]
NETWORKS = {"from the log": None, "given": isolated_cells(["as0", "as1", "as2", "s0", "s1", "s2"])}


def document_of(future, network, **demand):
    return {
        "network": NETWORKS[network],
        # The later rows come first, so that they would decide any numbering by row.
        "demand": {"log": inline(pl.concat([future, EARLIER]))} | demand,
        "cache_size": "1 MB",
        "reactive": {"pinned_share": 0.5},
        "objective": {"metric": "bytes"},
    }


def decisions_of(policy):
    """The whole policy with its back-test's figures, apart from how long it took."""
    assert policy.placement.nnz
    return policy.to_document() | {"solve_seconds": None}


def replayed_plans(plans, future, network):
    """The plans of days 7 and 8."""
    plans.clear()
    keys = {"split": day(7).isoformat(), "plan_curve": False}
    replay(load_replay(document_of(future, network) | keys))
    assert all(policy.prefill.nnz for policy in plans)
    first, second = map(decisions_of, plans)
    return first, second


@pytest.mark.parametrize("network", NETWORKS)
def test_no_later_request_changes_a_replays_plans(plans, network):
    expected = replayed_plans(plans, LATER, network)
    for future in OTHER_FUTURES:
        assert replayed_plans(plans, future, network) == expected


def test_one_earlier_request_changes_the_plans_that_follow_it(plans):
    """So the comparison above would notice a single request that leaked."""
    expected = replayed_plans(plans, LATER, "given")
    just_before = LATER.head(1).with_columns(time=day(8) - timedelta(seconds=1))
    first, second = replayed_plans(plans, pl.concat([just_before, LATER]), "given")
    assert (first == expected[0], second == expected[1]) == (True, False)


def test_no_request_after_until_changes_a_solve():
    documents = (
        document_of(future, "from the log", until=day(8).isoformat())
        for future in (LATER.clear(), *OTHER_FUTURES)
    )
    expected, *others = (decisions_of(solve(load_problem(given))) for given in documents)
    assert others == [expected] * len(OTHER_FUTURES)
