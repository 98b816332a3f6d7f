import gzip
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.support.service import problem_in, quick_problem, unique_name

SITES = b"SITE_ID;LATITUDE;lng\nA;48,1;11,5\nA2;48,1;11,5\nB;48,101;11,5\n"


def log_of(day):
    rows = [f"2026-03-{day:02} 1{n}:00,u{n % 2},{1 + n % 2},f{n % 3}" for n in range(6)]
    return "\n".join(["time,user,site,file", *rows]).encode()


def test_a_network_is_described_as_it_was_understood(stack):
    url = f"/v1/networks/München {unique_name()}"
    response = stack.client.put(url, files={"sites": ("export.csv", SITES)}, data={"neighbors": 2})
    stored = response.json()
    assert (response.status_code, stored["version"], stored["mast_count"]) == (201, 1, 2)
    assert stored["masts"][0]["aliases"] == ["A2"]
    assert [columns["lon"] for columns in stored["columns"].values()] == ["lng"]
    assert stack.client.get(response.headers["location"]).json() == stored

    document = stack.client.get(f"{url}/document").json()
    assert stack.client.put(url, json=document).json()["masts"] == stored["masts"]
    assert stack.client.put(url, content=SITES).json()["mast_count"] == 2


def test_versions_never_change_and_a_job_takes_the_one_that_it_names(stack):
    name = unique_name()
    url, demand = f"/v1/demands/{name}", quick_problem()["demand"]
    first = stack.client.put(url, json=demand).json()
    second = stack.client.put(url, json=demand | {"preferences": [[1, 0], [1, 0]]}).json()
    assert [(each["version"], each["files"]) for each in (first, second)] == [(1, 3), (2, 2)]
    assert stack.client.get(url, params={"version": 1}).json() == first
    assert stack.client.get(f"{url}/versions").json()["items"] == [second, first]
    listed = stack.client.get("/v1/demands", params={"search": name[2:].upper()}).json()
    assert listed["items"] == [second]
    assert "newest is 2" in problem_in(stack.client.get(url, params={"version": 3}), 404)["detail"]

    for reference, version, objective in ((f"{name}@1", 1, 2.388), (name, 2, 3)):
        job = stack.solve(quick_problem(demand=reference))
        policy = stack.client.get(f"/v1/policies/{job['policy_id']}").json()
        assert policy["demand"]["version"] == version
        assert policy["objective"] == pytest.approx(objective)


def test_logs_added_at_once_all_reach_the_newest_version_and_a_retry_counts_once(stack):
    url = f"/v1/demands/{unique_name()}"
    problem_in(stack.client.post(f"{url}/log", content=log_of(1)), 404)
    stack.client.put(url, files={"log": ("monday.csv.gz", gzip.compress(log_of(1)))})

    def add(day):
        headers = {"Idempotency-Key": f"{url} {day}", "Content-Type": "text/csv"}
        return stack.client.post(f"{url}/log", content=log_of(day), headers=headers)

    with ThreadPoolExecutor(4) as threads:
        assert {answer.status_code for answer in threads.map(add, [2, 3, 4, 3])} == {201}
    newest = stack.client.get(url).json()
    assert (newest["version"], newest["learning"]["requests"]) == (4, 24)


def test_a_bad_cell_is_named_by_file_row_and_column(stack):
    files = {
        "preferences": ("plays.csv", b"user,file,count\nu,a,1\nu,b,-2\n"),
        "locations": ("places.csv", b"user,site,weight\nu,1,1\n"),
    }
    url = f"/v1/demands/{unique_name()}"
    place = problem_in(stack.client.put(url, files=files), 422)["place"]
    assert all(word in place for word in ("plays.csv", "3", "count"))
    problem_in(stack.client.get(url), 404)


def test_a_job_keeps_the_constraint_files_of_its_gzipped_form(stack):
    problem = quick_problem(constraints={"pinned": "must.csv"})
    form = httpx.Request(
        "POST",
        stack.url,
        files={
            "problem": (None, httpx.Request("POST", stack.url, json=problem).content),
            "upload": ("must.csv", b"site,file\n*,news\n"),
        },
    )
    body = form.read()
    in_two_members = gzip.compress(body[:100]) + gzip.compress(body[100:])
    headers = {"Content-Type": form.headers["content-type"], "Content-Encoding": "gzip"}
    accepted = stack.client.post("/v1/jobs", content=in_two_members, headers=headers)
    job = stack.wait_for_job(accepted.raise_for_status().json()["id"], "succeeded")
    placement = stack.client.get(f"/v1/policies/{job['policy_id']}/placement").json()
    assert placement == {"site": ["1", "2"], "file": ["news", "news"]}
