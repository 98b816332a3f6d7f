import pytest

from cellcache import load_problem
from cellcache.network.tables import compute_tables
from cellcache.planning.since_reports import after_later_requests
from tests.support.documents import table
from tests.support.logs import day

REQUESTS = ["ax", "bx", "cx", "ay", "by", "az", "ap"]
"""One a day."""


def problem_holding(*rows, cache_size=4, **reactive):
    log = table("site file", *REQUESTS)
    log["time"] = [day(number).isoformat() for number in range(len(REQUESTS))]
    current = table("site file", *rows)
    current["tier"] = ["pinned" if file == "p" else "reactive" for file in current["file"]]
    settings = {"cache_size": cache_size, "reactive": reactive, "constraints": {"current": current}}
    return load_problem({"demand": {"log": log}} | settings)


def held(problem, site):
    row = problem.constraints.current[[site]]
    return {problem.demand.file_ids[file] for file in row.indices}


def test_only_requests_after_a_sites_own_report_change_its_tier():
    problem = problem_holding("ap", "av", "aw", "ax", "bv", "cv")
    later, changed = after_later_requests(problem, [day(2.5), day(4.5), None], compute_tables)
    assert changed == {0: ["z", "y", "v"]}
    assert [held(later, site) for site in range(3)] == [set("pzyv"), {"v"}, {"v"}]
    assert later.reactive.recency.sum(axis=1)[0] == 1 + 2 + 3


def test_a_report_is_forgotten_if_the_requests_since_were_thinned():
    problem = problem_holding("av", "bv")
    problem.reactive.log.count[3] = 5
    _, changed = after_later_requests(problem, [day(2.5)] * 3, compute_tables)
    assert changed == {0: ["p", "z", "y"], 1: ["y", "v"]}


@pytest.mark.parametrize("eviction", ["lru", "s3fifo", "gdsf"])
def test_pins_that_exceed_tonights_cache_leave_no_reactive_tier(eviction):
    problem = problem_holding("ap", "av", cache_size=0.5, eviction=eviction)
    later, changed = after_later_requests(problem, [day(0), None, None], compute_tables)
    assert (changed, held(later, 0)) == ({0: []}, {"p"})
