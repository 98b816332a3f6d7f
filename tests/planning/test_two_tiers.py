"""Plans beside reactive caches, from the document to the policy."""

import numpy as np
import polars as pl
import pytest

from cellcache import evaluate, load_problem, solve
from cellcache.errors import CancelledError
from tests.support.documents import codes
from tests.support.workloads import workload

SITES = [f"s{number}" for number in range(4)]
# One setting skips most of the ordinary forecast's search, which only fairness needs.
QUICK = {"half_life_days": "never", "model": "by_place", "cell_shrinkage": 1, "user_shrinkage": 1}


@pytest.fixture
def problem(tmp_path):
    def load(log, cache_size=30, learning=None, **keys):
        if isinstance(log, str):
            log = workload(log, requests=12_000, sites=len(SITES), days=20)
        log.write_parquet(path := tmp_path / "log.parquet")
        demand = {"log": str(path), "learning": learning or {}}
        return load_problem({"demand": demand, "cache_size": cache_size, "reactive": {}} | keys)

    return load


def pairs(policy, table):
    columns = policy.to_document()[table]
    return list(zip(columns["site"], columns["file"], strict=True))


def as_current(policy):
    rows = [(*pair, "pinned") for pair in pairs(policy, "placement")]
    rows += [(*pair, "reactive") for pair in reversed(pairs(policy, "prefill"))]
    return dict(zip(("site", "file", "tier"), map(list, zip(*rows, strict=True)), strict=True))


def most_requested(log, count):
    return log["file"].value_counts(sort=True)["file"][:count].to_list()


def test_steady_popularity_is_pinned(problem):
    summary = solve(problem("steady")).summary
    test = summary.reactive.back_test
    assert summary.reactive.pinned_share >= 0.5
    assert test.priced_traffic < test.reactive_only_priced_traffic - 0.05
    assert summary.objective <= summary.upper_bound
    assert not summary.warnings


def test_news_is_not_pinned(problem):
    policy = solve(problem("news", cache_size=15))
    test = policy.summary.reactive.back_test
    assert (policy.summary.reactive.pinned_share, policy.placement.nnz) == (0, 0)
    assert test.priced_traffic <= test.reactive_only_priced_traffic


def test_the_plan_steps_back_where_no_file_is_requested_twice(problem):
    log = workload("steady", requests=3_000, days=20).with_columns(
        file=pl.format("f{}", pl.int_range(pl.len()))
    )
    policy = solve(problem(log))
    assert policy.summary.reactive.fill_size == policy.placement.nnz == 0


def test_a_share_that_the_user_set_is_kept_but_warned_of_if_it_loses(problem):
    summary = solve(problem("news", cache_size=5, reactive={"pinned_share": 1})).summary
    assert summary.reactive.pinned_share == 1
    assert codes(summary) == ["plan_lost_in_back_test"]


@pytest.mark.parametrize("eviction", ["lru", "s3fifo", "gdsf"])
@pytest.mark.parametrize("share", [0, 0.4])
def test_both_tiers_together_keep_every_limit(problem, eviction, share):
    log = workload("steady", requests=8_000, sites=len(SITES), days=20, sized=True)
    small = log.filter(pl.col("size") < 200_000)
    (banned, banned_here), rare = most_requested(small, 2), most_requested(small, 500)[-1]
    constraints = {
        "pinned": {"site": ["s0"], "file": [rare]},
        "banned": {"site": ["*", "s1"], "file": [banned, banned_here]},
        "fill_budget": "3 MB",
        "out_of_service": ["s3"],
    }
    reactive, objective = {"eviction": eviction, "pinned_share": share}, {"fill_price": 0.001}
    loaded = problem(log, "5 MB", constraints=constraints, reactive=reactive, objective=objective)
    policy, limits = solve(loaded), loaded.constraints
    both = policy.placement.sign() + policy.prefill.sign()
    assert both.max() == 1
    assert policy.prefill.nnz
    assert limits.allows(both)
    pinned_bytes = policy.placement.sign() @ limits.file_sizes
    assert (pinned_bytes <= np.maximum(share * 5e6, limits.pinned @ limits.file_sizes)).all()
    assert policy.summary.reactive.fill_size == (both @ limits.file_sizes).sum()


def test_a_second_night_on_the_same_log_fetches_next_to_nothing(problem):
    first = solve(problem("steady"))
    second = solve(problem("steady", constraints={"current": as_current(first)}))
    assert second.summary.reactive.fill_size <= 0.02 * first.summary.reactive.fill_size


def test_a_file_that_moves_from_the_pins_to_the_prefill_counts_as_fetched(problem):
    first = solve(problem("steady", reactive={"pinned_share": 1}))
    keys = {"constraints": {"current": as_current(first)}, "reactive": {"pinned_share": 0.5}}
    second = solve(problem("steady", objective={"fill_price": 0.001}, **keys))
    assert set(pairs(second, "prefill")) & set(pairs(first, "placement"))
    assert second.summary.reactive.fill_size == second.prefill.nnz


def test_a_cache_that_has_shrunk_keeps_its_best_files_without_a_fetch(problem):
    larger = solve(problem("steady", 100, reactive={"pinned_share": 0}))
    constraints = {"current": as_current(larger), "fill_budget": 0}
    policy = solve(problem("steady", 10, constraints=constraints, reactive={"pinned_share": 1}))
    assert (policy.placement.nnz, policy.summary.reactive.fill_size) == (10 * len(SITES), 0)


def test_a_higher_price_fetches_less(problem):
    fetched = [
        solve(problem("steady", 300, objective={"fill_price": price})).summary.reactive.fill_size
        for price in (0.01, 0.5, 1e4)
    ]
    assert fetched[0] > fetched[1] > fetched[2] == 0


def test_a_file_that_takes_off_elsewhere_is_fetched_before_its_first_request_here(problem):
    log = workload("spreading", requests=12_000, sites=len(SITES), days=20)
    policy = solve(problem(log, 60))
    planned = {*pairs(policy, "placement"), *pairs(policy, "prefill")}
    assert len(planned - set(log.select("site", "file").iter_rows())) >= 10


def test_neighbours_that_overlap_pin_different_files(problem):
    def distinct_files(spacing_m):
        sites = [{"id": name, "x_m": spacing_m * x, "y_m": 0} for x, name in enumerate(SITES)]
        network = {"layout": "sites", "sites": sites} if spacing_m else None
        policy = solve(problem("steady", network=network, reactive={"pinned_share": 1}))
        return len(set(policy.placement.indices))

    assert distinct_files(100) > 1.2 * distinct_files(0)


def test_fairness_shapes_the_pinned_tier(problem):
    def worst_fifth(fairness_weight):
        keys = {"learning": QUICK, "solver": {"gap": 0.02}}
        objective = {"fairness_weight": fairness_weight, "fairness_tail": 0.2}
        loaded = problem("steady", objective=objective, reactive={"pinned_share": 0.5}, **keys)
        return np.sort(solve(loaded).user_utility)[:40].mean()

    assert worst_fifth(0.9) > worst_fifth(0.01)


def test_fairness_copes_with_caches_that_useless_pins_fill(problem):
    log = workload("steady", requests=1_500, sites=3, days=4, sized=True)
    keys = {
        "objective": {"metric": "bytes", "fairness_weight": 0.5},
        "constraints": {"pinned": {"site": ["*"], "file": ["unknown"]}},
    }
    policy = solve(problem(log, 1, QUICK, **keys))
    assert {file for _, file in pairs(policy, "placement")} == {"unknown"}


def test_fairness_without_pins_is_warned_of(problem):
    keys = {"objective": {"fairness_weight": 0.5}, "reactive": {"pinned_share": 0}}
    assert "fairness_without_pins" in codes(
        solve(problem("steady", learning=QUICK, **keys)).summary
    )


def test_learning_settings_that_have_no_effect_are_named(problem):
    summary = solve(problem("steady", learning={"half_life_days": 3, "horizon_days": 2})).summary
    (warning,) = summary.warnings
    assert "half_life_days" in warning.message
    assert "horizon_days" not in warning.message


def test_after_a_sudden_change_only_the_new_favourites_are_planned(problem):
    log = workload("change", requests=24_000, sites=len(SITES), days=20)
    policy = solve(problem(log, 20))
    planned = {file for _, file in pairs(policy, "placement") + pairs(policy, "prefill")}
    assert "popularity_changed" in codes(policy.summary)
    assert planned >= set(most_requested(log.tail(2_000), 3))
    assert not planned & set(most_requested(log.head(20_000), 3))


@pytest.mark.parametrize("rows", [1, 2, 50, 199, 200, 1_000])
@pytest.mark.parametrize("is_one_moment", [False, True])
def test_any_short_log_gets_a_plan(problem, rows, is_one_moment):
    log = workload("steady", requests=12_000, days=20).head(rows)
    if is_one_moment:
        log = log.with_columns(pl.col("time").first())
    summary = solve(problem(log)).summary
    is_untested = rows < 200 or is_one_moment
    assert (summary.reactive.back_test is None) == is_untested
    assert ("log_too_short_to_back_test" in codes(summary)) == is_untested
    assert summary.reactive.pinned_share == 0 or not is_untested


def test_a_thinned_log_is_tested_on_the_sites_that_were_kept_whole(problem, monkeypatch):
    monkeypatch.setattr("cellcache.demand.from_log.MAX_HISTORY_ROWS", 30_000)
    monkeypatch.setattr("cellcache.reactive.plan._MAX_REQUESTS", 2_000)
    # The newest 15,000 requests, which are all kept, cover fewer than 4 days.
    loaded = problem(workload("steady", requests=80_000, sites=200, days=20), 10)
    test = solve(loaded).summary.reactive.back_test
    assert test.nights == 10
    assert test.priced_traffic < test.reactive_only_priced_traffic


def test_evaluating_the_pinned_tier_gives_its_figures(problem):
    loaded = problem("steady")
    policy = solve(loaded)
    figures = evaluate(loaded, policy.to_document()["probabilities"])
    assert figures.objective == pytest.approx(policy.summary.objective)


@pytest.mark.parametrize("stage", ["forecasting", "back-testing"])
def test_it_can_be_cancelled(problem, stage):
    stages = []
    with pytest.raises(CancelledError):
        solve(
            problem("steady"),
            on_progress=lambda progress: stages.append(progress.stage),
            is_cancelled=lambda: stage in stages,
        )
    assert stages[-1] == stage


def test_it_gives_a_plan_even_if_there_is_no_time(problem):
    loaded = problem("steady", solver={"time_limit_s": 1e-6})
    policy = solve(loaded)
    assert loaded.constraints.allows(policy.placement.sign() + policy.prefill.sign())
    assert policy.prefill.nnz
