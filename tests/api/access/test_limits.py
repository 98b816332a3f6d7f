import gzip
import http.client
import json
from uuid import uuid4

import pytest

from tests.support.access import FULL_KEY, LIMITS, bearer
from tests.support.service import problem_in, quick_problem
from tests.support.waiting import WAIT_LIMIT_S

DEMAND = "/v1/demands/limited"
SMALL_BODY = "/v1/networks/limited/sites/a/contents"
DENSE = {"preferences": [[1]], "locations": [[1]]}


def past(limit):
    return range(LIMITS[limit] + 1)


def assert_names(response, status, limit):
    detail = problem_in(response, status)["detail"]
    assert f"CELLCACHE_{limit.upper()}" in detail
    assert str(LIMITS[limit]) in detail.replace(",", "")


def preferences_file(pairs):
    rows = "".join(f"u{user},f{file},1\n" for user, file in pairs)
    locations = ("locations.csv", "user,site\nu0,a\n")
    return {"preferences": ("p.csv", f"user,file,weight\n{rows}"), "locations": locations}


def test_the_limits_are_stated(keyed):
    assert keyed.client.get("/v1/limits").json() == LIMITS


@pytest.mark.parametrize(
    ("path", "media_type", "limit"),
    [
        (DEMAND, "text/csv", "max_body_bytes"),
        (DEMAND, "application/json", "max_json_bytes"),
        (SMALL_BODY, "application/json", "max_small_body_bytes"),
    ],
)
def test_a_body_is_limited_however_it_is_sent(keyed, path, media_type, limit):
    body, headers = b" " * len(past(limit)), {"Content-Type": media_type}
    assert_names(keyed.client.put(path, content=body, headers=headers), 413, limit)
    assert_names(keyed.client.put(path, content=iter([body]), headers=headers), 413, limit)
    headers["Content-Encoding"] = "gzip"
    assert_names(keyed.client.put(path, content=gzip.compress(body), headers=headers), 413, limit)
    assert not any(path.is_file() for path in keyed.settings.upload_dir.rglob("*"))


def test_an_announced_size_is_refused_before_any_of_the_body_has_come(keyed):
    connection = http.client.HTTPConnection("127.0.0.1", keyed.port, timeout=WAIT_LIMIT_S)
    connection.request("PUT", DEMAND, headers=bearer(FULL_KEY) | {"Content-Length": str(2**40)})
    with connection.getresponse() as answer:
        assert answer.status == 413
        assert json.load(answer)["code"] == "limit_exceeded"
    connection.close()


def test_a_compressed_file_counts_at_its_full_size(keyed):
    compressed = gzip.compress(b"time,user,site,file\n" + b"\n" * LIMITS["max_body_bytes"])
    assert_names(keyed.client.put(DEMAND, files={"log": compressed}), 413, "max_body_bytes")


def test_the_json_parts_of_a_form_count_together(keyed):
    part = (None, "[[1]]" + " " * (LIMITS["max_json_bytes"] // 2))
    refused = keyed.client.put(DEMAND, files={"preferences": part, "locations": part})
    assert_names(refused, 413, "max_json_bytes")


@pytest.mark.parametrize("path", [DEMAND, SMALL_BODY])
@pytest.mark.parametrize("depth", [14, 20_000])
def test_deep_json_is_refused(keyed, path, depth):
    body = '{"files":' + "[" * depth + "]" * depth + "}"
    assert_names(keyed.client.put(path, content=body), 422, "max_json_depth")


@pytest.mark.parametrize("body", [b'{"files": [NaN]}', b'{"files": ["\\u0000"]}', b'{"files": ['])
def test_a_small_body_passes_the_same_checks_as_an_upload(keyed, body):
    problem_in(keyed.client.put(SMALL_BODY, content=body), 422)


def test_sites_are_limited_in_every_form(keyed):
    def put(count):
        sites = [{"id": f"s{n}", "x_m": 50 * n, "y_m": n % 2 * 50} for n in range(count)]
        table = {key: [site[key] for site in sites] for key in sites[0]}
        text = "id,x_m,y_m\n" + "".join("{id},{x_m},{y_m}\n".format_map(site) for site in sites)
        forms = [{"json": {"layout": "sites", "sites": form}} for form in (sites, table)]
        return [keyed.client.put("/v1/networks/limited", **f) for f in (*forms, {"content": text})]

    assert [answer.status_code for answer in put(LIMITS["max_sites"])] == [201] * 3
    for refused in put(LIMITS["max_sites"] + 1):
        assert_names(refused, 413, "max_sites")


@pytest.mark.parametrize(
    ("limit", "request_"),
    [
        ("max_users", {"json": DENSE | {"preferences": [[1] for _ in past("max_users")]}}),
        ("max_files", {"json": DENSE | {"preferences": [[1 for _ in past("max_files")]]}}),
        ("max_users", {"files": preferences_file((n, 0) for n in past("max_users"))}),
        ("max_files", {"files": preferences_file((0, n) for n in past("max_files"))}),
        ("max_rows", {"files": preferences_file((0, 0) for _ in past("max_rows"))}),
    ],
)
def test_users_files_and_rows_are_limited(keyed, limit, request_):
    assert_names(keyed.client.put(DEMAND, **request_), 413, limit)


def test_added_logs_cannot_grow_a_demand_past_the_limit(keyed):
    def log(day):
        users = range(LIMITS["max_users"])
        rows = "".join(f"2026-05-0{day}T10:00:00Z,{day}-{user},a,f\n" for user in users)
        return f"time,user,site,file\n{rows}"

    assert keyed.client.put(DEMAND, content=log(1)).status_code == 201
    assert_names(keyed.client.post(f"{DEMAND}/log", content=log(2)), 413, "max_users")


@pytest.mark.parametrize("time_limit_s", [901, "1e9"])
@pytest.mark.parametrize("route", ["POST /v1/jobs", "POST /v1/studies", "PUT /v1/schedules/long"])
def test_the_time_limit_is_limited(keyed, route, time_limit_s):
    problem = quick_problem(solver={"time_limit_s": time_limit_s})
    assert_names(keyed.client.request(*route.split(), json=problem), 422, "max_time_limit_s")


def test_a_full_queue_refuses_new_jobs_but_not_the_repeat_of_one(keyed):
    once = {"Idempotency-Key": uuid4().hex}
    job_id = keyed.submit(quick_problem(), headers=once)
    keyed.wait_for_job(job_id)
    keyed.query(
        "INSERT INTO jobs (id, kind, settings, warnings, time_limit_s, publish_at)"
        " SELECT gen_random_uuid(), 'filler', '{}', '[]', 1, 'infinity'"
        " FROM generate_series(1, %s)",
        LIMITS["max_queued_jobs"],
    )
    try:
        refused = keyed.client.post("/v1/jobs", json=quick_problem())
        assert_names(refused, 429, "max_queued_jobs")
        assert int(refused.headers["retry-after"]) > 0
        assert keyed.submit(quick_problem(), headers=once) == job_id
    finally:
        keyed.query("DELETE FROM jobs WHERE kind = 'filler'")
    keyed.solve(quick_problem())
