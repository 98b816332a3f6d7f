"""The prefill and the reactive tier in the routes of policies, sites and the other kinds of job."""

import pytest

import cellcache
from tests.support.logs import inline
from tests.support.nights import SITE_IDS, Operator, ok, url_of
from tests.support.reactive_sites import FIRST_NIGHT, ReactiveOperator
from tests.support.service import problem_in

QUARTER = {"pinned_share": 0.25}


@pytest.fixture
def operator(stack):
    return ReactiveOperator(stack)


def result_of(stack, route, document):
    job = stack.wait_for_job(ok(stack.client.post(route, json=document))["id"], "succeeded")
    return job, ok(stack.client.get(f"{route}/{job['id']}"))


def test_a_job_stores_the_prefill_that_the_library_finds(stack, operator):
    problem = operator.problem(
        reactive=QUARTER, demand={"log": inline(operator.days(0, FIRST_NIGHT))}
    )
    del problem["network"]
    expected = cellcache.solve(cellcache.load_problem(problem)).to_document()
    policy_id = stack.solve(problem)["policy_id"]
    assert ok(stack.client.get(f"/v1/policies/{policy_id}"))["reactive"] == expected["reactive"]
    assert operator.table(policy_id, "prefill") == expected["prefill"]
    rows = [row for row in zip(*expected["prefill"].values(), strict=True) if row[0] == "west"]
    query = {"site": "west", "format": "csv"}
    csv = stack.client.get(f"/v1/policies/{policy_id}/prefill", params=query).text
    assert rows
    assert csv.splitlines() == ["site,file", *map(",".join, rows)]


def test_without_reactive_a_site_gets_the_answers_and_the_etag_of_the_release(stack):
    operator = Operator(stack)
    ok(operator.activate(policy_id := operator.policy_holding("f1")))
    assert ok(stack.client.get(f"/v1/policies/{policy_id}/prefill")) == {"site": [], "file": []}
    west = operator.site("west")
    west.report(["f1"])
    for route in ("manifest", "changes", "contents"):
        assert ok(west.ask(route)).keys().isdisjoint({"prefill", "reactive_files"})
    assert west.ask("manifest").headers["ETag"] == 'W/"17bd0fce46b781a1e73a41aab67006b0"'


def test_the_prefill_changes_the_etag_but_is_never_purged_and_never_awaited(operator):
    def activate(**constraints):
        policy_id = operator.solve(reactive={"pinned_share": 0}, constraints=constraints)
        ok(operator.activate(policy_id))
        return policy_id, west.ask("manifest")

    west = operator.site("west")
    policy_id, first = activate()
    prefill = first.json()["prefill"]
    assert prefill["file"] == operator.table(policy_id, "prefill", site="west")["file"] != []
    assert prefill["size"] == [operator.sizes[file] for file in prefill["file"]]
    assert ok(west.ask("changes"))["prefill"] == prefill
    assert west.report([])["state"] == "done"
    assert activate()[1].headers["ETag"] == first.headers["ETag"]

    west.fill()
    _, second = activate(fill_budget="0 B")
    assert (second.json()["files"], second.json()["prefill"]["file"]) == (first.json()["files"], [])
    assert second.headers["ETag"] != first.headers["ETag"]
    for since in ("reported", policy_id):
        assert west.changes(since=since) == ([], [])
        assert west.ask("cdni/purge", since=since).status_code == 204
    assert operator.states()[0] == "done"
    ok(operator.roll_back())
    assert ok(west.ask("manifest"))["prefill"] == prefill


def test_preposition_lists_the_new_pins_and_then_the_prefill(operator):
    ok(operator.activate(operator.solve(reactive=QUARTER)))
    west = operator.site("west")
    manifest = ok(west.ask("manifest"))
    (held, *pinned), prefill = manifest["files"]["file"], manifest["prefill"]["file"]
    assert pinned
    assert prefill
    west.report([held])
    urls = ok(west.ask("cdni/preposition"))["trigger"]["content.urls"]
    assert urls == [url_of(file) for file in pinned + prefill]


def test_a_report_keeps_the_order_of_its_reactive_files_and_a_pin_wins(stack):
    west = Operator(stack).site(SITE_IDS[0])
    report = {"files": ["b"], "reactive_files": ["z", "b", 7, "a", "z"]}
    assert ok(west.client.put(f"{west.path}/contents", json=report))["reported_file_count"] == 1
    assert ok(west.ask("contents"))["reactive_files"] == ["z", "7", "a"]
    west.report(["b"])
    assert "reactive_files" not in ok(west.ask("contents"))


def test_reactive_needs_a_log(stack):
    operator = Operator(stack)
    for refused in (
        stack.client.post("/v1/jobs", json=operator.problem(reactive={})),
        operator.put_schedule(reactive={}),
    ):
        assert problem_in(refused, 422)["place"] == "reactive"


def test_a_study_plans_each_point_beside_the_reactive_cache(stack, operator):
    study = operator.problem(reactive=QUARTER, cache_sizes=["1 MB", "2 MB"])
    job, table = result_of(stack, "/v1/studies", study)
    assert "pinned_tier_only" in str(job["warnings"])
    for row in table["rows"]:
        policy = ok(stack.client.get(f"/v1/policies/{row['policy_id']}"))
        assert policy["settings"]["reactive"]["pinned_share"] == 0.25
        assert policy["settings"]["objective"]["fill_price"] == 0.1
        assert 0 < policy["reactive"]["pinned_size"] <= len(SITE_IDS) * row["cache_size"] / 4


@pytest.mark.parametrize("reactive", [QUARTER, None])
def test_an_evaluation_repeats_a_policys_own_figures(stack, operator, reactive):
    policy_id = operator.solve(reactive=reactive, objective={"metric": "bytes", "fill_price": 0.2})
    _, evaluation = result_of(stack, "/v1/evaluations", {"policy_id": policy_id})
    policy = ok(stack.client.get(f"/v1/policies/{policy_id}"))
    assert 0 < evaluation["objective"] == pytest.approx(policy["objective"])
    assert ("pinned_tier_only" in str(evaluation["warnings"])) == bool(reactive)


def test_a_comparison_takes_bytes_and_a_price_but_refuses_two_tiers(stack, operator):
    plain = operator.solve(reactive=None, objective={"metric": "bytes", "fill_price": 0.2})
    _, comparison = result_of(stack, "/v1/comparisons", {"before": plain, "after": plain})
    policy = ok(stack.client.get(f"/v1/policies/{plain}"))
    assert comparison["after"]["objective"] == pytest.approx(policy["network_utility"])
    refused = stack.client.post(
        "/v1/comparisons", json={"before": plain, "after": operator.solve()}
    )
    assert problem_in(refused, 422)["place"] == "after"
