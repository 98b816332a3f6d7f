"""No request after a plan's time can influence that plan."""

import numpy as np

from cellcache.planning.load import load_problem
from tests.support.documents import table
from tests.support.logs import day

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
