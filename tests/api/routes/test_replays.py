import json

import pytest

import cellcache
from cellcache.client import Client
from tests.support.logs import inline
from tests.support.service import problem_in, quick_problem, unique_name
from tests.support.workloads import workload

# Site 1 is asked for "old" until the split, and after it three times for "old" and once for "new".
LOG = "time,user,site,file\n" + "".join(
    f"2026-05-{day:02}T12:00:00Z,u{day % 2},1,{'new' if day == 12 else 'old'}\n"
    for day in range(1, 13)
)
SETTINGS = {"network": quick_problem()["network"], "cache_size": 1, "split": "2026-05-09"}


def replay(stack, **request):
    job = stack.client.post("/v1/replays", **request).raise_for_status().json()
    stack.wait_for_job(job["id"], "succeeded")
    return stack.client.get(f"/v1/replays/{job['id']}").raise_for_status().json()


def test_an_uploaded_log_and_a_stored_one_replay_alike(stack):
    uploaded = replay(stack, files={"document": json.dumps(SETTINGS), "log": LOG})
    assert (uploaded["earlier_requests"], uploaded["requests"]) == (8, 4)
    assert uploaded["outcomes"]["policy"]["hit_ratio"] == 0.75
    assert uploaded["unseen_share"] == 0.25
    name = unique_name()
    stack.client.put(f"/v1/demands/{name}", files={"log": LOG}).raise_for_status()
    assert replay(stack, json=SETTINGS | {"demand": name}) == uploaded


def test_a_replay_beside_reactive_caches_gives_the_librarys_report(stack):
    log = workload("steady", requests=2_000, sites=2, days=10, sized=True)
    document = {
        "demand": {"log": inline(log)},
        "cache_size": "1 MB",
        "reactive": {"eviction": "gdsf", "pinned_share": 0.5},
        "objective": {"metric": "bytes"},
        "plan_curve": False,
    }
    expected = cellcache.replay(cellcache.load_replay(document))
    assert (expected.refresh_days, expected.fill_price) == (1, 0.1)
    assert expected.outcomes.policy.fill_traffic > 0
    with Client(stack.url) as client:
        assert client.get_replay(client.wait(client.submit_replay(document).id).id) == expected


def test_uploaded_constraints_hold_at_every_refresh(stack):
    document = json.dumps(SETTINGS | {"refresh_days": 2})
    report = replay(stack, files={"document": document, "log": LOG, "banned": "site,file\n*,old\n"})
    assert report["outcomes"]["policy"]["period_hit_ratios"] == [0, 0]


@pytest.mark.parametrize(
    ("document", "files", "message"),
    [
        (SETTINGS | {"split": "2027-01-01"}, {"log": LOG}, "leaves no request to play"),
        (quick_problem(), {}, "has no `log`"),
    ],
)
def test_a_replay_with_nothing_to_play_is_refused(stack, document, files, message):
    answer = stack.client.post("/v1/replays", files={"document": json.dumps(document)} | files)
    assert message in problem_in(answer, 422)["detail"]
