"""Replays of logs without users or a catalog, in which the sizes come from the responses."""

import pytest

from cellcache.simulation.plan import load_replay
from cellcache.simulation.run import replay
from tests.support.documents import codes, table
from tests.support.logs import day


def replay_of(rows, **keys):
    log = table(
        "time site file status bytes", *((day(when).isoformat(), *row) for when, *row in rows)
    )
    document = {"demand": {"log": log}, "cache_size": "1 MB", "split": day(2).isoformat()}
    return replay(load_replay(document | keys))


def test_requests_at_unknown_sites_are_neither_learned_nor_played():
    rows = [(when, site, "/x", 200, 10) for when in range(4) for site in ("gone", "a", "a")]
    report = replay_of(rows, network={"layout": "caches", "sites": [{"id": "a"}]})
    assert (report.earlier_requests, report.requests, report.traffic) == (4, 4, 40)
    assert codes(report) == ["no_users", "unknown_sites"]


def test_knowing_a_later_files_size_does_not_put_it_in_a_cache():
    report = replay_of(
        [(0, "a", "/old", 200, 10), (2, "a", "/old", 200, 10), (3, "a", "/new", 200, 30)]
    )
    for name in ("policy", "global_popularity", "local_popularity"):
        outcome = getattr(report.outcomes, name)
        assert (outcome.hit_ratio, outcome.byte_hit_ratio, outcome.fill_traffic) == (0.5, 0.25, 10)
    assert report.outcomes.hindsight.hit_ratio == 1


def test_a_period_may_have_no_file_of_known_size():
    report = replay_of([(0, "a", "/x", 200, 10), (3, "a", "/unsized", 304, 0)])
    assert report.outcomes.hindsight.hit_ratio == 0


@pytest.mark.parametrize("key", ["pinned", "current"])
def test_a_constraints_file_keeps_its_size_in_periods_without_a_request_for_it(key):
    rows = [(0, "a", "/x", 200, 10), (2, "a", "/x", 200, 10), (3, "a", "/a b", 200, 30)]
    constraints = {key: table("site file", ("a", "/a%20b"))}
    report = replay_of(rows, refresh_days=1, constraints=constraints)
    assert report.traffic == 40
    assert report.outcomes.hindsight.hit_ratio == 1
    assert report.outcomes.policy.fill_traffic == {"pinned": 40, "current": 10}[key]
