"""Nights beside reactive caches, on the real stack."""

from datetime import timedelta

import polars as pl
import pytest

from tests.support.logs import inline
from tests.support.nights import SITE_IDS, ok, table_of
from tests.support.reactive_sites import CACHE_BYTES, DAYS, FIRST_NIGHT, ReactiveOperator

BUDGET_BYTES = 1_000_000
PREFILL_ONLY = {"pinned_share": 0}


@pytest.fixture
def operator(stack):
    return ReactiveOperator(stack)


def serve(sites, log):
    """Play the requests, and return the bytes that missed."""
    by_id = dict(zip(SITE_IDS, sites, strict=True))
    return sum(by_id[site].request(file) for site, file in log.select("site", "file").iter_rows())


def warm_sites(operator):
    sites = operator.sites()
    serve(sites, operator.days(0, FIRST_NIGHT))
    return sites


def contents_of(sites):
    named = list(zip(SITE_IDS, sites, strict=True))
    return [(name, file, "pinned") for name, site in named for file in site.held] + [
        (name, file, "reactive") for name, site in named for file in reversed(site.recent)
    ]


def current_of(operator, run):
    return list(zip(*operator.run_problem(run)["constraints"]["current"].values(), strict=True))


@pytest.mark.parametrize("pinned_share", [0, 0.5])
def test_four_nights_keep_the_limits_and_beat_lru_alone(operator, pinned_share):
    budget = {"fill_budget": f"{BUDGET_BYTES} B"}
    ok(operator.put_schedule(reactive={"pinned_share": pinned_share}, constraints=budget))
    sites, alone = warm_sites(operator), warm_sites(operator)
    cost = cost_alone = 0
    for night in range(FIRST_NIGHT, FIRST_NIGHT + 4):
        for site in sites:
            site.report_tiers()
        run = operator.run()
        assert run["result"]["decision"] == "activated"
        assert "reactive_tier_unreported" not in str(run["warnings"])
        assert current_of(operator, run) == contents_of(sites)

        fetched = [site.fill() for site in sites]
        assert max(fetched) <= BUDGET_BYTES
        assert sum(fetched) == run["result"]["moves"]["fetch_size"]
        assert operator.get("rollout")["is_complete"]
        for site in sites:
            manifest = ok(site.ask("manifest"))
            assert site.held == set(manifest["files"]["file"])
            assert site.recent.keys() >= set(manifest["prefill"]["file"])

        today = operator.days(night, night + 1)
        cost += 0.1 * sum(fetched) + serve(sites, today)
        cost_alone += serve(alone, today)
        # Each site uploads its own log, so that the uploads overlap in time.
        for own in today.partition_by("site"):
            operator.add_requests(own)
    assert cost < 0.99 * cost_alone


def test_a_report_of_yesterday_is_brought_up_to_date_and_the_night_can_be_repeated(stack, operator):
    ok(operator.put_schedule(reactive={"pinned_share": 0.25}))
    operator.run()
    sites = operator.sites()
    serve(sites, operator.days(0, DAYS - 1))
    for site in sites:
        site.fill()
    yesterday = operator.start + timedelta(days=DAYS - 1, seconds=-0.5)
    aging = "UPDATE site_reports SET reported_at = %s WHERE network = %s"
    stack.query(aging, yesterday, operator.name)
    serve(sites, operator.days(DAYS - 1, DAYS))
    sites[1].report_tiers()
    operator.add_requests(operator.days(FIRST_NIGHT, DAYS))

    run = operator.run()
    assert current_of(operator, run) == contents_of(sites)
    assert sum(site.fill() for site in sites) == run["result"]["moves"]["fetch_size"]
    again = stack.solve(operator.run_problem(run))["policy_id"]
    for name in ("placement", "prefill"):
        assert operator.table(again, name) == operator.table(run["policy_id"], name)
        assert operator.table(again, name)["file"]


def test_nightly_uploads_give_the_plan_of_one_whole_log(stack, operator):
    # Within one second, the order of different sites' requests is the order of their uploads.
    later = operator.days(FIRST_NIGHT, FIRST_NIGHT + 1).unique("time", maintain_order=True)
    uploads = later.with_columns(day=pl.col("time").dt.date()).partition_by("day", "site")
    for upload in reversed(uploads):
        operator.add_requests(upload.drop("day"))
    whole = {"log": inline(pl.concat([operator.days(0, FIRST_NIGHT), later]))}
    policies = [operator.solve(), operator.solve(demand=whole)]
    tests = [ok(stack.client.get(f"/v1/policies/{of}"))["reactive"]["back_test"] for of in policies]
    assert tests[0] == tests[1] is not None
    assert operator.table(policies[0], "prefill") == operator.table(policies[1], "prefill")


@pytest.mark.parametrize(("age", "has_later_log"), [("4 days", True), ("7 hours", False)])
def test_a_reactive_tier_counts_as_empty_without_a_recent_report_or_log(
    stack, operator, age, has_later_log
):
    if has_later_log:
        operator.add_requests(operator.days(FIRST_NIGHT, DAYS))
    ok(operator.put_schedule(reactive=PREFILL_ONLY))
    fresh, old, silent = warm_sites(operator)
    operator.run()
    for site in (old, silent):
        site.fill()
    silent.report([])
    aging = "UPDATE site_reports SET reported_at = now() - %s::interval WHERE network = %s"
    stack.query(f"{aging} AND site_id = %s", age, operator.name, SITE_IDS[1])
    fresh.fill()
    run = operator.run()
    assert set(operator.run_problem(run)["constraints"]["current"]["site"]) == {SITE_IDS[0]}
    (warning,) = (each for each in run["warnings"] if each["code"] == "reactive_tier_unreported")
    assert [site in warning["message"] for site in SITE_IDS] == [False, True, True]


def test_a_plan_that_pins_nothing_is_guarded_by_its_share_of_the_caches_sizes(operator):
    budget = {"fill_budget": f"{CACHE_BYTES // 10} B"}
    ok(operator.put_schedule(reactive=PREFILL_ONLY, constraints=budget, max_moved_share=0.1))
    operator.run()
    accepted = operator.run()
    result = accepted["result"]
    assert (result["decision"], result["active_objective"]) == ("activated", None)
    assert 0 < result["moved_share"] == result["moves"]["fetch_size"] / (3 * CACHE_BYTES)

    operator.change_schedule(constraints={"fill_budget": None})
    assert "max_moved_share" in operator.run()["result"]["held_back"]
    assert operator.active_id() == accepted["policy_id"]

    west = operator.site("west")
    banned = ok(west.ask("manifest"))["prefill"]["file"][0]
    operator.change_schedule(constraints={"banned": table_of({"*": [banned]})})
    assert "holds a banned file" in operator.run()["result"]["reason"]
    assert banned not in ok(west.ask("manifest"))["prefill"]["file"]


def test_a_site_out_of_service_gets_no_prefill(operator):
    ok(operator.put_schedule(constraints={"out_of_service": ["west"]}, reactive=PREFILL_ONLY))
    run = operator.run()
    west = operator.site("west")
    assert ok(west.ask("manifest"))["prefill"]["file"] == []
    assert west.ask("cdni/preposition").status_code == 204
    assert "reactive tier of 2 sites" in str(run["warnings"])


def test_the_default_price_follows_a_patch_of_reactive_but_a_given_one_stays(operator):
    def settings_after(**patch):
        settings = operator.change_schedule(**patch)["settings"]
        return settings["reactive"], settings["objective"]["fill_price"]

    ok(operator.put_schedule(reactive=None))
    half = {"eviction": "gdsf", "pinned_share": 0.5}
    assert settings_after(reactive={"pinned_share": 0.5}) == (half | {"eviction": "lru"}, 0.1)
    assert settings_after(reactive={"eviction": "gdsf"}) == (half, 0.1)
    assert settings_after(reactive=None) == (None, 0)
    assert settings_after(reactive=half, objective={"fill_price": 0}) == (half, 0)
    assert settings_after(cron="0 3 29 2 *") == (half, 0)
    assert operator.run_problem(operator.run())["objective"]["fill_price"] == 0
