from collections import Counter

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellcache.demand.serialization import to_arrays
from cellcache.errors import CancelledError
from cellcache.network.tables import compute_tables
from cellcache.planning.load import load_problem
from cellcache.planning.solve import solve
from cellcache.reactive.caches import Caches
from cellcache.reactive.routing import MISS
from cellcache.simulation.knowledge import learned_before
from cellcache.simulation.plan import load_replay
from cellcache.simulation.run import replay
from tests.support.data import public_data
from tests.support.documents import refusal, table, two_sites
from tests.support.logs import LogRecipe, day, inline, isolated_cells, synthetic_log

SITES = ["s0", "s1", "s2", "s3"]
RECIPE = LogRecipe(requests=3_000, users=40, sites=4, files=150, file_life_days=20)
# With every hyperparameter given, the back-test has only one candidate to score.
FIXED_LEARNING = {
    "learning": {
        "half_life_days": 10,
        "activity_half_life_days": 10,
        "model": "by_place",
        "cell_shrinkage": 10,
        "user_shrinkage": 10,
    }
}
SIZES = {"v": 1, "w": 1, "x": 2, "y": 3, "z": 5}


def document(log, demand=(), **keys):
    usual = {"network": isolated_cells(SITES), "cache_size": 8, "split": day(80).isoformat()}
    return usual | {"demand": {"log": log, **dict(demand)}} | keys


def log_of(*rows):
    return table("time user site file", *((day(row[0]).isoformat(), *row[1:]) for row in rows))


def test_every_figure_of_a_replay_worked_by_hand():
    earlier = [(0, "ann", "s0", "x")] * 2 + [(1, "ann", "s0", "y")]
    later = [(80, "ann", "s0", "x"), *[(81, "bob", "s0", "y")] * 2, (82, "bob", "s0", "z")]
    demand = {
        "catalog": table("file size", *SIZES.items()),
        "learning": {"half_life_days": "never"},
    }
    network = isolated_cells(["s0"])
    report = replay(
        load_replay(document(log_of(*earlier, *later), demand, cache_size=3, network=network))
    )
    assert (report.requests, report.traffic, report.users, report.unseen_share) == (4, 13, 2, 0.25)
    policy, hindsight = report.outcomes.policy, report.outcomes.hindsight
    assert (policy.hit_ratio, policy.byte_hit_ratio, policy.utility) == (0.25, 2 / 13, 0.25)
    assert (policy.backhaul_saved, policy.fill_traffic, policy.net_backhaul_saved) == (2, 2, 0)
    assert policy.user_hit_ratio_percentiles[::50] == [0, 0.5, 1]
    assert (hindsight.hit_ratio, hindsight.fill_traffic) == (0.5, 3)
    assert (report.outcomes.lru.hit_ratio, report.outcomes.lru.backhaul_saved) == (0.25, 3)


def test_the_policy_is_the_one_that_solve_gives_with_until():
    log = synthetic_log(RECIPE)
    problem = document(inline(log), {"until": day(80).isoformat()})
    del problem["split"]
    policy, later = solve(load_problem(problem)), log.filter(pl.col("time") >= day(80))
    hits = [file in policy.contents(site) for site, file in later.select("site", "file").rows()]
    outcomes = replay(load_replay(problem)).outcomes
    assert outcomes.policy.hit_ratio == np.mean(hits)
    best = later.group_by("site", "file").len().group_by("site").agg(pl.col("len").top_k(8).sum())
    assert outcomes.hindsight.hit_ratio == pytest.approx(best["len"].sum() / len(later))


def test_nothing_after_the_split_informs_the_policy():
    earlier = synthetic_log(RECIPE).filter(pl.col("time") < day(80))
    catalog = table("file size", *((f"f{file}", 1 + file % 3) for file in range(150)))
    learned = []
    for seed in (1, 2):
        later = synthetic_log(RECIPE, seed).filter(pl.col("time") >= day(80))
        plan = load_replay(document(inline(pl.concat([later, earlier])), {"catalog": catalog}))
        learned.append(to_arrays(learned_before(plan, plan.split_day)))
    np.testing.assert_equal(*learned)


def test_refreshing_follows_drift_and_pays_for_each_fetch():
    problem = document(inline(synthetic_log(RECIPE)), FIXED_LEARNING)
    once, often = (replay(load_replay(problem, refresh_days=days)) for days in (None, 5))
    assert [period.start for period in often.periods] == [day(80), day(85), day(90), day(95)]
    assert often.outcomes.policy.hit_ratio > once.outcomes.policy.hit_ratio
    assert (
        once.outcomes.policy.fill_traffic == 4 * 8 < often.outcomes.policy.fill_traffic < 4 * 4 * 8
    )
    assert often.outcomes.lru.hit_ratio == once.outcomes.lru.hit_ratio


def test_each_refresh_starts_from_the_last_and_keeps_to_the_budget():
    log = log_of(*((when, "u", "s0", file) for when in (0, 80, 81, 83) for file in "xyz"))
    plan = load_replay(document(log, constraints={"fill_budget": 1}, refresh_days=1))
    assert replay(plan).outcomes.policy.period_hit_ratios == pytest.approx([1 / 3, 2 / 3, 1])


def test_neighbours_serve_their_share_of_a_cell():
    network = isolated_cells("ab")
    near = network["regions"][0] | {"share": 0.7}
    far = near | {"share": 0.3, "sources": [{"site": "b", "utility": 0.5}]}
    network["regions"][:1] = [near, far]
    log = log_of((0, "u", "a", "x"), *[(80, "u", "a", "x")] * 2_000)
    plan = load_replay(document(log, network=network, constraints={"out_of_service": ["a"]}))
    outcomes = dict(replay(plan).outcomes)
    assert outcomes.pop("local_popularity").hit_ratio == 0
    # S3-FIFO admits only files below a tenth of the cache.
    assert outcomes.pop("s3fifo").hit_ratio == 0
    for outcome in outcomes.values():
        assert outcome.hit_ratio == pytest.approx(0.3, abs=0.03)
        assert outcome.utility == pytest.approx(outcome.hit_ratio / 2)


def test_replayed_utility_agrees_with_the_evaluator_where_links_differ():
    rows = [(when, user, user, file) for when in (0, 80) for user in "01" for file in "xxxyyz"]
    demand = {
        "bandwidth_mhz": table("user bandwidth_mhz", ("0", 2), ("1", 20)),
        "learning": {"model": "by_place", "cell_shrinkage": 0, "user_shrinkage": 0},
        "until": day(80).isoformat(),
    }
    network = {"layout": "hexagonal", "cell_radius_m": 40}
    problem = document(log_of(*rows * 300), demand, network=network, cache_size=1)
    del problem["split"]
    expected = solve(load_problem(problem)).summary.placed.network_utility
    assert replay(load_replay(problem)).outcomes.policy.utility == pytest.approx(expected, rel=0.02)


@settings(max_examples=25)
@given(
    st.lists(
        st.tuples(st.sampled_from(SITES[:2]), st.sampled_from("vwxyz")), min_size=2, max_size=60
    ),
    st.integers(1, 9),
    st.booleans(),
)
def test_lru_and_lfu_agree_with_a_naive_version(requests, cache_size, by_frequency):
    log = log_of(*((when, "u", site, file) for when, (site, file) in enumerate(requests)))
    limits = {"pinned": table("site file", ("s1", "v")), "banned": table("site file", ("s1", "x"))}
    demand = {"catalog": table("file size", *SIZES.items())}
    plan = load_replay(document(log, demand, cache_size=cache_size, split=None, constraints=limits))
    caches = Caches.empty("lfu" if by_frequency else "lru", plan.whole.constraints)
    slots = caches.serve(plan.routing(compute_tables), slice(None))
    held, uses, hits = {site: {} for site in SITES}, Counter(), []
    for when, (site, file) in enumerate(requests):
        room = cache_size - (site == "s1")
        hits.append(file in held[site] or (site, file) == ("s1", "v"))
        uses[site, file] += by_frequency
        if SIZES[file] <= room and not (site == "s1" and file in "vx"):
            held[site][file] = (uses[site, file], when)
        while sum(SIZES[kept] for kept in held[site]) > room:
            del held[site][min(held[site], key=held[site].get)]
    assert list(slots != MISS) == hits


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"split": "2020-01-01"}, "leaves no request to learn from: the log runs from 2026-01-01"),
        ({"split": "2030-01-01"}, "leaves no request to play"),
        ({"split": "soon"}, "split: "),
        ({"refresh_days": 0.001}, "refresh less often"),
    ],
)
def test_a_replay_that_cannot_be_played_is_refused(keys, message):
    log = log_of((0, "u", "s0", "x"), (90, "u", "s0", "x"))
    assert message in refusal(load_replay, document(log, **keys))


def test_a_replay_needs_a_log():
    assert "has no `log`" in refusal(load_replay, two_sites())


def test_a_replay_reports_progress_and_can_be_cancelled():
    seen = []
    plan = load_replay(document(inline(synthetic_log(RECIPE)), FIXED_LEARNING, refresh_days=5))
    with pytest.raises(CancelledError):
        replay(plan, on_progress=seen.append, is_cancelled=lambda: len(seen) > 2)
    assert [progress.fraction for progress in seen] == [None, 0, 0.25]


def test_the_phoenix_log_matches_the_separate_implementation_and_beats_lru():
    report = replay(load_replay(public_data("cases/phoenix.json")))
    ratios = {name: round(outcome.hit_ratio, 3) for name, outcome in report.outcomes}
    assert report.requests == 4_273
    assert (ratios["global_popularity"], ratios["lru"], ratios["hindsight"]) == (0.36, 0.433, 0.565)
    assert ratios["policy"] >= 0.49
