"""Whole nights on the real stack, from a schedule's slot to what the sites hold."""

import pytest

from tests.support.nights import (
    SITE_IDS,
    SITE_ROWS,
    SIZES,
    Operator,
    log_of,
    network_document,
    ok,
    size_of,
    table_of,
)
from tests.support.service import problem_in
from tests.support.waiting import wait_for

CACHE_SIZE = 9
BUDGETS = dict(zip(SITE_IDS, (6, 5, 4), strict=True))
CONSTRAINTS = {
    "pinned": table_of({"*": ["f3"], "west": ["f7"]}),
    "banned": table_of({"*": ["f0"], "sector/cdni": ["f4", "f6"]}),
    "fill_budget": {"site": list(BUDGETS), "budget": list(BUDGETS.values())},
}
UNIT_SIZES = dict.fromkeys(SIZES, 1.0)


def run_slot_now(operator):
    """Bring the schedule's slot forward, and let the dispatcher do the rest."""
    before = operator.last_run()
    operator.stack.query("UPDATE schedules SET next_run_at = now() WHERE name = %s", operator.name)
    wait_for(lambda: operator.last_run() != before, "the dispatcher to start the run")
    operator.stack.wait_for_job(operator.last_run()["job_id"], "succeeded")
    return operator.last_run()


def contents(sites):
    return [set(site.manifest()) for site in sites]


def test_three_drifting_nights_keep_every_constraint_and_a_rollback_restores_the_contents(stack):
    operator = Operator(stack)
    ok(operator.put_schedule(cache_size=CACHE_SIZE, constraints=CONSTRAINTS))
    sites, held_after, policies = operator.sites(), [], []
    for drift in (0, 3, 7):
        operator.put_demand(drift=drift)
        run = run_slot_now(operator)
        assert (run["trigger"], run["result"]["decision"]) == ("slot", "activated")
        fetched = [site.fill() for site in sites]
        assert 0 < sum(map(size_of, fetched)) == run["result"]["moves"]["fetch_size"]
        for site_id, site, files in zip(SITE_IDS, sites, fetched, strict=True):
            assert site.held == set(site.manifest())
            assert size_of(site.held) <= CACHE_SIZE
            assert size_of(files) <= BUDGETS[site_id]
            assert "f3" in site.held
            assert "f0" not in site.held
        assert "f7" in sites[0].held
        assert sites[2].held.isdisjoint({"f4", "f6"})
        assert operator.get("rollout")["is_complete"]
        held_after.append([site.held for site in sites])
        policies.append(run["policy_id"])
    assert not held_after[1][0] <= held_after[2][0], "the drift should cause evictions"

    assert ok(operator.roll_back())["policy_id"] == policies[1]
    assert not operator.get("rollout")["is_complete"]
    for site in sites:
        site.fill()
    assert [site.held for site in sites] == held_after[1]


@pytest.mark.parametrize("fairness_weight", [0, 0.5, 1])
@pytest.mark.parametrize("sizes", [SIZES, UNIT_SIZES], ids=["sized", "equal"])
def test_unchanged_demand_moves_nothing_and_makes_no_command(stack, sizes, fairness_weight):
    operator = Operator(stack, sizes=sizes)
    settings = {"objective": {"fairness_weight": fairness_weight}, "cache_size": 4}
    ok(operator.put_schedule(**settings, constraints={"fill_budget": 5}))
    first = operator.run()
    if fairness_weight == 1:
        table = ok(stack.client.get(f"/v1/policies/{first['policy_id']}/probabilities"))
        assert any(0.01 < chance < 0.99 for chance in table["probability"])
    sites = operator.sites()
    for site in sites:
        site.fill()
    tags = [{"If-None-Match": site.ask("manifest").headers["ETag"]} for site in sites]

    assert operator.run()["result"]["moves"]["changed_site_count"] == 0
    for site, tag in zip(sites, tags, strict=True):
        assert site.changes() == ([], [])
        assert site.ask("manifest", tag).status_code == 304
        assert site.ask("cdni/purge").status_code == 204
        assert site.ask("cdni/preposition").status_code == 204


def test_every_second_run_samples_anew_and_those_between_move_nothing(stack):
    operator = Operator(stack, sizes=UNIT_SIZES)
    ok(operator.put_schedule(cache_size=1, objective={"fairness_weight": 1}, redraw_every=2))
    results = [operator.run()["result"] for _ in range(5)]
    assert [result["is_redraw"] for result in results] == [False, True, False, True, False]
    moved = [result["moves"]["fetch_count"] for result in results]
    assert moved[2::2] == [0, 0]
    assert all(moved[1::2])


def test_a_night_starts_from_a_fill_that_was_cut_short_and_can_be_repeated_exactly(stack):
    operator = Operator(stack)
    ok(operator.put_schedule(cache_size=CACHE_SIZE, constraints={"fill_budget": 4}))
    operator.run()
    west, *others = operator.sites()
    west.fill(most=1)
    assumed = {SITE_IDS[0]: west.held} | dict(zip(SITE_IDS[1:], contents(others), strict=True))
    run = operator.run()
    assert run["result"]["reported_site_count"] == 1
    assert size_of(west.fill()) <= 4

    operator.put_demand(drift=5)
    problem = ok(stack.client.get(f"{operator.schedule}/runs/{run['job_id']}/problem"))
    current = problem["constraints"]["current"]
    pairs = {(site, file) for site, files in assumed.items() for file in files}
    assert set(zip(current["site"], current["file"], strict=True)) == pairs
    again, first = (
        ok(stack.client.get(f"/v1/policies/{policy_id}/placement"))
        for policy_id in (stack.solve(problem)["policy_id"], run["policy_id"])
    )
    assert again == first


def test_an_old_report_expires_only_where_the_manifest_has_changed_since(stack):
    operator = Operator(stack)
    west, middle, _ = operator.sites()
    west.report(["f1"])
    ok(operator.put_schedule(activate=False))
    ok(operator.activate(operator.policy_holding("f2")))
    middle.report(["f5"])
    assert operator.run()["result"]["reported_site_count"] == 2
    for table, column, which in (
        ("site_reports", "reported_at", "network = %s"),
        (
            "manifests",
            "changed_at",
            "policy_id = (SELECT policy_id FROM rollouts WHERE network = %s)",
        ),
    ):
        aging = f"UPDATE {table} SET {column} = {column} - interval '4 days' WHERE {which}"
        stack.query(aging, operator.name)
    run = operator.run()
    problem = ok(stack.client.get(f"{operator.schedule}/runs/{run['job_id']}/problem"))
    assert problem["constraints"]["current"] == {"site": SITE_IDS, "file": ["f2", "f5", "f2"]}


def test_a_site_out_of_service_keeps_its_files_and_starts_from_them_when_it_is_back(stack):
    operator = Operator(stack)
    ok(operator.put_schedule())
    operator.run()
    west = operator.site("west")
    before = west.manifest()
    operator.change_schedule(constraints={"out_of_service": ["west"]})
    for _ in range(2):
        operator.run()
        assert (west.manifest(), ok(west.ask("manifest"))["in_service"]) == (before, False)
        assert west.changes() == west.changes(since="empty") == ([], [])
        assert west.ask("cdni/purge").status_code == 204
        assert operator.states()[0] == "out_of_service"
    operator.change_schedule(constraints={"out_of_service": None, "fill_budget": 0})
    assert operator.run()["result"]["decision"] == "activated"
    assert (set(west.manifest()), west.changes()) == (set(before), ([], []))


def test_a_result_is_compared_with_the_active_policy_on_the_new_demand(stack):
    operator = Operator(stack)
    best = operator.solve()
    ok(operator.activate(best))
    ok(operator.put_schedule(solver={"method": "global_popularity"}))
    assert operator.run()["result"]["decision"] == "kept_active"
    assert operator.active_id() == best

    operator.put_demand(drift=5)
    run = operator.run()
    earlier_objective = ok(stack.client.get(f"/v1/policies/{best}"))["objective"]
    assert run["result"]["active_objective"] < run["result"]["objective"] < earlier_objective
    # The active policy's whole files have aged better than its probabilities, and they decide.
    assert run["result"]["active_placed_objective"] > run["result"]["placed_objective"]
    assert operator.active_id() == best

    operator.change_schedule(solver={"method": "auto"})
    assert operator.run()["policy_id"] == operator.active_id()


@pytest.mark.parametrize("fault", ["banned", "pinned", "overfills", "fill budget", "catalog"])
def test_a_better_active_policy_is_replaced_once_it_violates_a_constraint(stack, fault):
    operator = Operator(stack)
    ok(operator.activate(operator.solve()))
    west = operator.site("west")
    favourite = west.manifest()[0]
    unwanted = next(file for file in SIZES if file not in west.manifest())
    settings = {
        "banned": {"constraints": {"banned": table_of({"west": [favourite]})}},
        "pinned": {"constraints": {"pinned": table_of({"west": [unwanted]})}},
        "overfills": {"cache_size": 3},
        "fill budget": {"constraints": {"fill_budget": 1}},
        "catalog": {"solver": {"method": "global_popularity"}},
    }
    if fault == "fill budget":
        west.report([])
    if fault == "catalog":
        operator.put_demand(sizes={file: SIZES[file] for file in SIZES if file != favourite})
    ok(operator.put_schedule(**settings[fault]))
    result = operator.run()["result"]
    assert result["decision"] == "activated"
    assert fault in result["reason"]
    assert fault == "catalog" or result["objective"] < result["active_objective"]


def test_a_failed_night_leaves_the_active_policy_alone_and_is_reported(stack):
    operator = Operator(stack)
    ok(operator.put_schedule())
    good = operator.run()
    stack.client.delete(f"/v1/demands/{operator.name}").raise_for_status()
    failed = operator.run("failed")
    assert (failed["error"]["code"], failed["result"]) == ("erased", None)
    assert operator.active_id() == good["policy_id"]
    problem_in(stack.client.get(f"{operator.schedule}/runs/{failed['job_id']}/problem"), 409)

    networks = ok(stack.client.get("/v1/overview"))["items"]
    shown = next(item for item in networks if item["network"] == operator.name)
    assert (shown["last_run"], shown["schedules"]) == (failed, [operator.name])
    assert shown["active"]["policy_id"] == good["policy_id"]
    assert shown["next_run_at"].endswith("-02-29T02:30:00Z")
    metrics = stack.client.get("/metrics").text.splitlines()
    assert f'cellcache_schedule_last_run_failed{{schedule="{operator.name}"}} 1.0' in metrics


def test_a_guard_holds_a_result_back_until_a_person_activates_it(stack):
    operator = Operator(stack)
    ok(operator.put_schedule(max_moved_share=0.2))
    first = operator.run()
    assert (first["result"]["decision"], first["result"]["moved_share"]) == ("activated", 1)

    operator.put_demand(drift=5)
    run = operator.run()
    assert (run["result"]["decision"], operator.active_id()) == ("kept_active", first["policy_id"])
    assert "max_moved_share allows 20.0%" in run["result"]["held_back"]
    assert operator.metric("schedule_last_run_held_back") == 1

    ok(operator.activate(run["policy_id"]))
    result = operator.run()["result"]
    assert (result["decision"], result["held_back"]) == ("activated", None)
    assert operator.metric("schedule_last_run_held_back") == 0


def test_a_guard_does_not_delay_a_ban(stack):
    operator = Operator(stack)
    ok(operator.put_schedule(max_moved_share=0))
    operator.run()
    site = operator.sites()[0]
    banned = site.manifest()[0]
    # The smaller caches are the first of the two constraints that the active policy breaks.
    operator.change_schedule(
        cache_size=5, constraints={"banned": {"site": ["*"], "file": [banned]}}
    )
    result = operator.run()["result"]
    assert (result["decision"], result["held_back"]) == ("activated", None)
    assert "max_moved_share allows 0.0%" in result["reason"]
    assert banned not in site.manifest()


def test_a_new_unit_is_accepted_only_with_the_cache_size(stack):
    operator = Operator(stack)
    assert ok(operator.put_schedule())["size_unit"] == "catalog"
    operator.put_log(log_of(0, ["f1"]))
    assert operator.change_schedule(cron="0 3 29 2 *")["size_unit"] == "catalog"
    assert "would be in files" in operator.run("failed")["error"]["message"]
    assert operator.change_schedule(cache_size=1)["size_unit"] == "files"
    operator.run()
    assert operator.site("west").manifest() == ["f1"]

    operator.put_demand()
    operator.run("failed")
    assert ok(operator.put_schedule())["size_unit"] == "catalog"


def test_a_site_that_has_left_is_ignored_by_runs_and_by_the_rollout(stack):
    operator, gone = Operator(stack), SITE_IDS[1]
    operator.put_log(log_of(0, ["f1", "f2"]))
    constraints = {
        "pinned": table_of({"west": ["f11"]}),
        "banned": table_of({gone: ["f1"], "west": ["f2"]}),
        "fill_budget": {"site": [gone, "*"], "budget": [0, 2]},
        "out_of_service": [gone],
    }
    ok(operator.put_schedule(cache_size=2, constraints=constraints))
    before = operator.run()["policy_id"]
    operator.site(gone).report(["f5"])
    ok(stack.client.put(operator.network, json=network_document(SITE_ROWS[::2])))

    run = operator.run()
    assert run["result"]["decision"] == "activated"
    assert sum(gone in warning["message"] for warning in run["warnings"]) >= 3
    assert set(operator.site("west").manifest()) == {"f1", "f11"}
    for site in SITE_IDS[::2]:
        operator.site(site).report(operator.site(site).manifest())
        assert operator.site(site).changes() == ([], [])
    assert operator.states() == ["done", "done"]
    problem_in(operator.site(gone).ask("manifest"), 404)
    ok(stack.client.get(f"/v1/policies/{run['policy_id']}/moves", params={"since": before}))
    stack.solve(ok(stack.client.get(f"{operator.schedule}/runs/{run['job_id']}/problem")))

    operator.change_schedule(cron="0 3 29 2 *")
    typo = {"constraints": {"out_of_service": ["wets"]}}
    problem_in(stack.client.patch(operator.schedule, json=typo), 422)
    assert ok(operator.roll_back())["policy_id"] == before


@pytest.mark.parametrize("budget", ["1 kB", "site,budget\n*,1 kB\n"], ids=["text", "table"])
def test_a_form_takes_sizes_with_units(stack, budget):
    operator = Operator(stack, sizes=dict.fromkeys(SIZES, 500))
    fields = operator.problem(cron="30 2 29 2 *", cache_size="2 kB", fill_budget=budget)
    parts = {key: (None, value) for key, value in fields.items()}
    assert ok(stack.client.put(operator.schedule, files=parts))["size_unit"] == "bytes"
    assert operator.run()["result"]["moves"]["fetch_size"] == 1000 * len(SITE_IDS)
