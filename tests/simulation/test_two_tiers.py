"""Replays with `reactive`."""

import numpy as np
import polars as pl
import pytest

from cellcache.simulation.plan import load_replay
from cellcache.simulation.run import replay
from tests.support.caches import NaiveCaches
from tests.support.documents import codes, table
from tests.support.logs import day, inline
from tests.support.workloads import KINDS, cache_size_of, workload

LOG = workload("steady", requests=1_500, sites=2, days=10, sized=True)


def document(log=LOG, **keys):
    return {
        "demand": {"log": inline(log)},
        "cache_size": cache_size_of(log, 0.1),
        "reactive": {"pinned_share": 0.4},
        "objective": {"metric": "bytes", "fill_price": 0.1},
        "split": day(7).isoformat(),
        "plan_curve": False,
    } | keys


def played_naively(log, capacity, rule, policies):
    """The rows from day 7 on with a column `hit`, and the files fetched. One policy a night."""
    number = pl.all().exclude("time", "size").str.slice(1).cast(int)
    log = log.with_columns(number, night=(pl.col("time") - day(0)).dt.total_days() - 7)
    sizes = np.ones(log["file"].max() + 1)
    sizes[log["file"]] = log["size"]
    caches = NaiveCaches(rule, [capacity] * 2, sizes, np.zeros((2, len(sizes))))
    hits, fetched = [], []
    for night in range(-7, 3):
        if night >= 0 and policies:
            tables = policies[night].to_document()
            for site in range(2):
                pinned, prefill = (
                    [
                        int(file[1:])
                        for at, file in zip(*tables[tier].values(), strict=True)
                        if at == f"s{site}"
                    ]
                    for tier in ("placement", "prefill")
                )
                fetched += caches.fill(site, pinned, prefill)
        requests = log.filter(night=night).select("site", "file").rows()
        hits += [caches.serve([site], file) >= 0 for site, file in requests]
    return log.with_columns(hit=pl.Series(hits)).filter(pl.col("night") >= 0), sizes[fetched]


@pytest.mark.parametrize(("rule", "metric"), [("lru", "bytes"), ("gdsf", "hit")])
def test_the_figures_are_those_of_a_naive_version_of_the_protocol(plans, rule, metric):
    # No request comes on the second night's day, which no plan can know.
    log = LOG.filter(~pl.col("time").is_between(day(8), day(9)))
    given = document(log, objective={"metric": metric, "fill_price": 0.2})
    given["reactive"]["eviction"] = rule
    report, capacity = replay(load_replay(given)), int(given["cache_size"].split()[0])
    assert (len(plans), [period.start for period in report.periods]) == (3, [day(7), day(9)])
    assert all(policy.placement.nnz and policy.prefill.nnz for policy in plans)

    priced = {}
    for name, policies in (("policy", plans), (rule, [])):
        rows, fetched = played_naively(log, capacity, rule, policies)
        by_bytes, outcome = metric == "bytes", getattr(report.outcomes, name)
        weights = rows["size"].to_numpy() if by_bytes else np.ones(len(rows))
        fill = (fetched.sum() if by_bytes else len(fetched)) / weights.sum()
        priced[name] = 1 - np.average(rows["hit"], weights=weights) + 0.2 * fill
        assert (outcome.hit_ratio, outcome.fill_traffic) == (rows["hit"].mean(), fetched.sum())
        assert (outcome.fill_share, outcome.priced_traffic) == pytest.approx((fill, priced[name]))
    assert report.outcomes.policy.gain.estimate == pytest.approx(priced[rule] - priced["policy"])
    assert (report.eviction, report.has_reactive_tier) == (rule, True)


def test_a_point_of_the_curve_is_the_replay_at_that_cache_size():
    keys = {"split": day(9).isoformat()}
    curve = replay(load_replay(document(cache_size="2 MB", plan_curve=None, **keys))).curve
    assert [(point.cache_size, point.policy is not None) for point in curve] == [
        (5e5, True),
        (1e6, False),
        (2e6, True),
        (4e6, False),
        (8e6, True),
    ]
    small = replay(load_replay(document(cache_size="500 kB", **keys))).outcomes
    for name in ("policy", "lru", "s3fifo", "gdsf"):
        assert getattr(curve[0], name) == getattr(small, name).priced_traffic


def test_the_curve_leaves_out_sizes_that_the_pins_do_not_fit():
    pins = table("site file", *(("s0", file) for file in LOG["file"].unique()[:4]))
    given = document(LOG.drop("size"), cache_size=8, constraints={"pinned": pins})
    assert load_replay(given).scales == [0.5, 1, 2, 4]


@pytest.mark.parametrize(
    ("days", "learning", "hours"),
    [(10, {}, 24), (10, {"horizon_days": 0.5}, 12), (3.5, {}, 3), (0.02, {}, 1 / 60)],
)
def test_the_period_is_a_night_unless_the_log_is_too_short(days, learning, hours):
    log = table("time site file", *((day(at).isoformat(), "a", "x") for at in np.linspace(0, days)))
    demand = {"log": log, "learning": learning}
    plan = load_replay({"demand": demand, "cache_size": 1, "reactive": {}})
    assert plan.settings.refresh_days == plan.history.settings.horizon_days
    assert plan.settings.refresh_days == pytest.approx(hours / 24)
    assert codes(plan) == ["periods_shorter_than_a_day"] * (days < 5)


def test_a_warning_about_plans_says_how_many_gave_it():
    log = table("time site file", *((day(at).isoformat(), "a", f"{at}") for at in range(10)))
    report = replay(load_replay(document(demand={"log": log}, cache_size=2)))
    messages = {notice.code: notice.message for notice in report.warnings}
    assert messages["log_too_short_to_back_test"].startswith("In 3 of the 3 plans: ")
    assert not messages["no_users"].startswith("In ")


@pytest.mark.parametrize("metric", ["hit", "bytes"])
def test_traffic_is_what_the_requests_received(metric):
    rows = [(0, "/x", 200, 100), (0, "/y", 200, 9_000), (8, "/x", 206, 10), (8, "/y", 206, 30)]
    log = table("time file status bytes", *((day(at).isoformat(), *row) for at, *row in rows))
    given = document(demand={"log": log}, cache_size="1 kB", objective={"metric": metric})
    report = replay(load_replay(given))
    lru, served = report.outcomes.lru, {"hit": 0.5, "bytes": 0.25}[metric]
    assert (report.traffic, lru.byte_hit_ratio) == (40, 0.25)
    assert (lru.utility, lru.priced_traffic) == (served, 1 - served)


@pytest.mark.parametrize("kind", KINDS)
def test_planning_never_costs_half_a_point_and_gains_where_popularity_lasts(tmp_path, kind):
    log = workload(kind, requests=15_000, sites=3, days=25, seed=1)
    log.write_parquet(path := tmp_path / "log.parquet")
    document = {"demand": {"log": str(path)}, "cache_size": cache_size_of(log, 0.03)}
    outcomes = replay(load_replay(document | {"reactive": {}, "plan_curve": False})).outcomes
    least_gain = 0.03 if kind == "steady" else -0.005
    assert outcomes.lru.priced_traffic - outcomes.policy.priced_traffic >= least_gain
