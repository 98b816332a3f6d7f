import json
from collections import Counter
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellcache.demand.build import add_log, remove_log
from cellcache.demand.learning import estimate
from cellcache.demand.serialization import from_arrays, to_arrays
from cellcache.demand.summary import summarize
from cellcache.planning.load import load_problem
from cellcache.planning.solve import solve
from cellcache.readers.sources import local_files, no_files
from cellcache.schemas.demand import DemandDocument
from tests.support.data import CASES
from tests.support.documents import codes, demand_of, refusal, requests_of, table
from tests.support.logs import LogRecipe, day, inline, isolated_cells, synthetic_log

PLAIN = {"half_life_days": "never", "cell_shrinkage": 0, "user_shrinkage": 0}
SMALL = {"requests": 6_000, "users": 60, "sites": 6, "files": 200}


def log_of(*rows, columns="user site file"):
    return table(f"time {columns}", *((day(row[0]).isoformat(), *row[1:]) for row in rows))


def added(stored, **keys):
    return add_log(from_arrays(to_arrays(stored)), DemandDocument(**keys), no_files)


def by_site_and_file(demand):
    totals = Counter()
    for (_, site, file), share in requests_of(demand).items():
        totals[site, file] += share
    return dict(totals)


COMMUTER = log_of((0, "ann", "home", "film"), (10, "ann", "work", "news"))
ROWS = st.lists(
    st.tuples(st.integers(0, 20), *(st.sampled_from(ids) for ids in ("uvw", "ab", "wxyz"))),
    min_size=1,
    max_size=25,
)


def test_the_papers_model_spreads_a_users_preferences_over_their_places():
    demand = demand_of(log=COMMUTER, learning=PLAIN | {"model": "independent"})
    assert list(requests_of(demand).values()) == [0.25] * 4


def test_a_request_one_half_life_older_counts_half():
    demand = demand_of(log=COMMUTER, learning=PLAIN | {"model": "by_place", "half_life_days": 10})
    expected = {("ann", "home", "film"): 1 / 3, ("ann", "work", "news"): 2 / 3}
    assert requests_of(demand) == pytest.approx(expected)


def test_a_short_history_shrinks_toward_the_cells_popularity():
    log = log_of((0, "new", "a", "x"), *[(0, "old", "a", "y")] * 9)
    demand = demand_of(log=log, learning=PLAIN | {"model": "by_place", "user_shrinkage": 1})
    # The newcomer keeps 1/2 of their request. The pool holds 1/2 for x, and 9/10 for y.
    assert requests_of(demand)["new", "a", "x"] == pytest.approx((0.5 + 0.5 * 0.5 / 1.4) / 10)


def test_a_short_activity_half_life_favours_the_user_who_is_still_there():
    log = log_of(*[(0, "gone", "a", "x")] * 20, *[(100, "here", "a", "y")] * 20)
    demand = demand_of(log=log, learning=PLAIN | {"activity_half_life_days": 1})
    assert demand.activity[1] > 0.95


@given(ROWS, st.sampled_from([0, 0.5, 1]), st.sampled_from([0, 3]), st.sampled_from([0, 2]))
def test_each_cells_preferences_follow_the_formula(
    rows, place_share, cell_shrinkage, user_shrinkage
):
    learning = {
        "model": {0: "independent", 0.5: "blend", 1: "by_place"}[place_share],
        "half_life_days": 7,
        "cell_shrinkage": cell_shrinkage,
        "user_shrinkage": user_shrinkage,
    }
    demand = demand_of(log=log_of(*rows), learning=learning)
    counts = np.zeros((3, 2, 4))
    for when, user, site, file in rows:
        weight = 2 ** ((when - max(rows)[0]) / 7)
        counts["uvw".index(user), "ab".index(site), "wxyz".index(file)] += weight
    preferences = counts.sum(1) / np.maximum(counts.sum((1, 2)), 1e-300)[:, None]
    cells = place_share * counts.sum(0) + (1 - place_share) * counts.sum(2).T @ preferences
    cells += cell_shrinkage * counts.sum((0, 1)) / counts.sum()
    cells *= (counts.sum((0, 2)) / counts.sum() / np.maximum(cells.sum(1), 1e-300))[:, None]
    expected = {("ab"[site], "wxyz"[file]): cells[site, file] for site, file in np.argwhere(cells)}
    assert by_site_and_file(demand) == pytest.approx(expected)
    assert np.bincount(demand.visits.user, demand.visits.share) == pytest.approx(1)


@given(ROWS, st.sampled_from([None, 0.01, 1e9]))
def test_any_small_log_is_learned_and_summarized(rows, horizon_days):
    demand = demand_of(log=log_of(*rows * 6), learning={"horizon_days": horizon_days})
    assert sum(requests_of(demand).values()) == pytest.approx(1)
    json.dumps(summarize(demand).model_dump(mode="json"), allow_nan=False)


def test_shared_profiles_are_cut_to_their_likeliest_files(monkeypatch):
    log = inline(synthetic_log(LogRecipe(**SMALL)))
    learning = {"model": "blend", "half_life_days": 9, "cell_shrinkage": 1e9, "user_shrinkage": 1}
    whole = by_site_and_file(demand_of(log=log, learning=learning))
    monkeypatch.setattr(estimate, "_SHARED_ENTRIES", 6 * 25)
    demand = demand_of(log=log, learning=learning)
    assert list(np.diff(demand.profiles.indptr)[-7:]) == [25] * 7
    cut = by_site_and_file(demand)
    for pair in sorted(whole, key=whole.get)[-20:]:
        assert cut[pair] == pytest.approx(whole[pair], rel=1e-4)


def learned(**recipe):
    return demand_of(log=inline(synthetic_log(LogRecipe(**SMALL | recipe)))).learning


def test_the_back_test_forgets_quickly_only_where_demand_drifts():
    assert learned(file_life_days=10).half_life_days < 10
    steady = learned().half_life_days
    assert steady == "never" or steady >= 25


def test_the_back_test_uses_place_only_where_it_matters():
    report = learned(personal=0, local=0.7)
    assert report.model == "by_place"
    assert report.back_test.chosen > report.back_test.plain_counts
    assert learned(personal=1, requests=2_000).model != "by_place"


def test_the_back_test_shrinks_most_where_all_want_the_same():
    alike, personal = learned(personal=0), learned(personal=1)
    assert alike.cell_shrinkage > 10 * personal.cell_shrinkage
    assert alike.user_shrinkage > 10 * personal.user_shrinkage


def test_the_back_tests_figure_is_the_hit_ratio_of_held_out_requests():
    # Each fold's requests are for a file that is well known, and for one that is new.
    rows = [(when, "u", "a", file) for when in range(100) for file in ("hit", f"new{when}")]
    report = demand_of(log=log_of(*rows), learning={"model": "blend"}).learning
    assert (report.back_test.requests, report.back_test.held_out_from) == (60, day(70))
    assert report.back_test.chosen == report.back_test.global_popularity == 0.5
    assert (report.model, report.set_by_user) == ("blend", ["model"])


def test_the_summary_of_a_log_goes_by_its_back_test():
    for personal, outlook in ((0, "unlikely"), (1, "likely")):
        demand = demand_of(log=inline(synthetic_log(LogRecipe(**SMALL, personal=personal))))
        assert summarize(demand).outlook == outlook


@pytest.mark.parametrize("until", ["2026-01-11", 20260111, day(10).timestamp(), day(10)])
def test_until_keeps_only_earlier_requests(until):
    assert requests_of(demand_of(log=COMMUTER, until=until)) == {("ann", "home", "film"): 1}


def test_until_lies_in_the_logs_time_zone(tmp_path):
    rows = "time,user,site,file\n2026-01-01 23:00,u,a,x\n2026-01-02 01:00,u,a,y\n"
    (tmp_path / "log.csv").write_text(rows)
    log = {"path": "log.csv", "time_zone": "Asia/Tokyo"}
    assert demand_of(local_files(tmp_path), log=log, until="2026-01-02").file_ids == ["x"]


def test_an_until_before_the_log_is_refused():
    assert "log begins at 2026-01-01T00" in refusal(demand_of, log=COMMUTER, until="2025-01-01")


def test_adding_a_log_gives_what_the_whole_log_would():
    log = synthetic_log(LogRecipe(**SMALL | {"requests": 1_500}, file_life_days=20))
    first, second = log.filter(pl.col("time") < day(90)), log.filter(pl.col("time") >= day(90))
    stepwise, whole = (
        added(demand_of(log=inline(first)), log=inline(second)),
        demand_of(log=inline(log)),
    )
    assert stepwise.learning == whole.learning
    assert by_site_and_file(stepwise) == pytest.approx(by_site_and_file(whole))


def test_settings_catalog_and_links_carry_over_to_the_next_version():
    stored = demand_of(
        log=COMMUTER,
        learning={"half_life_days": 3},
        catalog=table("file size", ("song", 3), ("film", 9), ("news", 1)),
        backhaul_mbps=table("user backhaul_mbps", ("ann", 4)),
    )
    demand = added(stored, log=log_of((11, "bob", "home", "song")))
    assert demand.learning.half_life_days == 3
    assert list(demand.file_sizes) == [9, 1, 3]
    np.testing.assert_equal(demand.backhaul_mbps, [4, np.nan])
    assert "no size for" in refusal(added, stored, log=log_of((11, "bob", "home", "other")))


def test_a_file_of_the_history_may_leave_the_catalog():
    stored = demand_of(log=COMMUTER, catalog=table("file size", ("film", 9), ("news", 1)))
    today = log_of((11, "ann", "work", "news"))
    assert added(stored, log=today, catalog=table("file size", ("news", 1))).file_ids == ["news"]


def test_a_log_is_not_counted_twice_unnoticed():
    stored = demand_of(log=COMMUTER)
    assert "has been added to this demand before" in refusal(added, stored, log=COMMUTER)
    assert codes(added(stored, log=log_of((5, "ann", "home", "film")))) == ["log_overlaps"]


def test_a_log_is_only_added_to_one_of_its_kind():
    from_weights = demand_of(preferences=[[1]], locations=[[1]])
    assert "learned from a log" in refusal(added, from_weights, log=COMMUTER)
    positions = log_of((11, "ann", 0, 0, "film"), columns="user x_m y_m file")
    assert "the stored log by site" in refusal(added, demand_of(log=COMMUTER), log=positions)


def test_a_long_history_is_thinned_without_bias(monkeypatch):
    monkeypatch.setattr("cellcache.demand.from_log.MAX_HISTORY_ROWS", 100)
    log = log_of(*[(0, "u", "a", "old")] * 300, *[(9, "u", "a", "new")] * 50)
    demand = demand_of(log=log, learning=PLAIN)
    assert (len(demand.history.log), codes(demand)) == (100, ["log_thinned"])
    assert requests_of(demand)["u", "a", "old"] == pytest.approx(300 / 350)


@pytest.mark.parametrize(("east", "north", "step"), [("x_m", "y_m", 100), ("lon", "lat", 0.001)])
def test_positions_go_to_the_nearest_site(east, north, step):
    sites = [{"id": "west", east: 9, north: 45}, {"id": "east", east: 9 + step, north: 45}]
    rows = [(0, "u", 9 + 0.4 * step, 45, "x"), (1, "u", 9 + 0.6 * step, 45, "y")]
    demand = {
        "log": log_of(*rows, columns=f"user {east} {north} file"),
        "learning": PLAIN | {"model": "by_place"},
        "catalog": table("file size", ("y", 2), ("x", 1)),
    }
    network = {"layout": "sites", "sites": sites}
    problem = load_problem({"network": network, "demand": demand, "cache_size": 1})
    assert requests_of(problem.demand) == {("u", "west", "x"): 0.5, ("u", "east", "y"): 0.5}
    assert list(problem.constraints.file_sizes) == [1, 2]


def test_positions_outside_the_network_get_a_warning():
    network = {"layout": "sites", "sites": [{"id": "a", "lat": 48, "lon": 11}]}
    log = log_of((0, "u", 48, 11, "x"), (0, "u", 11, 48, "x"), columns="user lat lon file")
    problem = load_problem({"network": network, "demand": {"log": log}, "cache_size": 1})
    assert problem.warnings[-1].message.startswith("50% of the log's positions lie outside")


def test_a_site_that_the_log_never_names_gets_what_is_popular():
    log = log_of((0, "u", "a", "x"), (0, "u", "a", "y"), (0, "u", "a", "y"))
    problem = load_problem(
        {"network": isolated_cells("ab"), "demand": {"log": log}, "cache_size": 1}
    )
    assert solve(problem).contents("b") == ["y"]
    assert codes(problem) == ["sites_without_requests"]


def test_a_demand_stored_in_the_first_format_still_opens():
    stored = from_arrays(np.load(CASES / "demand-format-1.npz", allow_pickle=False))
    assert stored.learning.last_request - stored.learning.first_request == timedelta(days=10)
    demand = added(stored, log=log_of((20, "ann", "home", "film")))
    assert requests_of(demand) == pytest.approx(
        {("ann", "home", "film"): 5 / 7, ("ann", "work", "news"): 2 / 7}
    )


def test_removing_a_log_gives_what_the_others_would():
    bad, last = log_of((5, "eve", "moon", "junk")), log_of((12, "bob", "home", "film"))
    stored = added(added(demand_of(log=COMMUTER, learning=PLAIN), log=bad), log=last)
    logs = summarize(stored).logs
    assert [(log.requests, log.last_request) for log in logs] == [
        (2, day(10)),
        (1, day(5)),
        (1, day(12)),
    ]
    demand = remove_log(from_arrays(to_arrays(stored)), logs[1].id)
    expected = added(demand_of(log=COMMUTER, learning=PLAIN), log=last)
    assert (summarize(demand), requests_of(demand)) == (summarize(expected), requests_of(expected))
    assert remove_log(demand, logs[2].id).learning.requests == 2
    assert added(demand, log=bad).learning.requests == 4
    assert "has no log" in refusal(remove_log, demand, logs[1].id)
    assert "holds all" in refusal(remove_log, demand_of(log=COMMUTER), logs[0].id)


def test_the_logs_of_the_first_format_count_as_one():
    stored = from_arrays(np.load(CASES / "demand-format-1.npz", allow_pickle=False))
    demand = added(stored, log=log_of((20, "bob", "home", "news")))
    earlier, newest = summarize(demand).logs
    assert requests_of(remove_log(demand, newest.id)) == requests_of(stored)
    assert remove_log(demand, earlier.id).history.digests == (newest.id,)
