"""An API with keys and a small body limit, and with servers that these tests may stop."""

import gzip
import time
import urllib.error
import urllib.request
from uuid import uuid4

import httpx
import pytest

from cellcache.service.access.keys import TRUSTED_FOR_S
from tests.support.access import bearer, make_keys
from tests.support.service import problem_in, quick_problem
from tests.support.waiting import wait_for

LIMIT_BYTES = 100_000


@pytest.fixture(scope="module")
def guarded(stack_factory, tmp_path_factory):
    with stack_factory(
        ("api",),
        own_postgres=True,
        api_keys=("first-key-for-tests", "second-key-for-tests"),
        max_body_bytes=LIMIT_BYTES,
        upload_dir=tmp_path_factory.mktemp("uploads"),
    ) as stack:
        yield stack


def test_only_health_and_the_schema_are_open(guarded):
    with httpx.Client(base_url=guarded.url, trust_env=False) as anonymous:
        assert anonymous.get("/healthz").status_code == 200
        assert anonymous.get("/openapi.json").status_code == 200
        for path in ("/v1/jobs", "/v1/jobs/nothing", "/v1/demands", "/metrics"):
            refused = anonymous.get(path)
            problem_in(refused, 401)
            assert refused.headers["www-authenticate"].startswith("Bearer")
        problem_in(anonymous.post("/v1/jobs", content=b"not JSON"), 401)
        problem_in(anonymous.get("/v1/jobs", headers={"Authorization": "Bearer first"}), 401)
        second = {"Authorization": "Bearer second-key-for-tests"}
        assert anonymous.get("/v1/jobs", headers=second).status_code == 200


def test_a_body_over_the_limit_gets_413_and_leaves_no_file(guarded):
    large = b" " * (100 * LIMIT_BYTES)
    for options in (
        {"content": large},
        {"content": iter([large])},
        {"content": gzip.compress(large), "headers": {"Content-Encoding": "gzip"}},
    ):
        refused = guarded.client.post("/v1/jobs", **options)
        assert str(LIMIT_BYTES) in problem_in(refused, 413)["detail"]

    # urllib asks to close the connection, and reads nothing until it has sent all.
    key = {"Authorization": guarded.client.headers["authorization"]}
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with pytest.raises(urllib.error.HTTPError, match="413") as caught:
        direct.open(urllib.request.Request(f"{guarded.url}/v1/jobs", large, key))
    caught.value.close()
    assert not any(path.is_file() for path in guarded.settings.upload_dir.rglob("*"))


def test_without_postgres_the_answer_is_503_until_it_is_back(guarded):
    job_id = guarded.submit(quick_problem())
    (prometheus,) = map(bearer, make_keys(guarded.settings, ("read-only",)))
    guarded.client.get("/metrics", headers=prometheus).raise_for_status()
    guarded.stop("postgres")
    time.sleep(TRUSTED_FOR_S)  # The API's cached keys are now stale, and it can't refresh them.
    try:
        for response in (
            guarded.client.post("/v1/jobs", json=quick_problem()),
            guarded.client.get(f"/v1/jobs/{job_id}"),
            guarded.client.get(f"/v1/policies/{uuid4()}/placement"),
            guarded.client.get("/readyz"),
        ):
            assert "Postgres" in problem_in(response, 503)["detail"]
            assert int(response.headers["retry-after"]) > 0
        assert guarded.answers("/healthz")
        metrics = guarded.client.get("/metrics", headers=prometheus).text
        assert 'cellcache_server_up{server="postgres"} 0' in metrics
        assert "cellcache_queue_age_seconds" not in metrics
    finally:
        guarded.start("postgres")
    assert guarded.client.post(f"/v1/jobs/{job_id}/cancel").json()["status"] == "cancelled"


def test_an_upload_process_that_died_is_replaced(guarded):
    _, upload_process, *_ = guarded.processes("api")
    upload_process.kill()
    wait_for(lambda: not upload_process.is_running(), "the upload process to be gone")
    guarded.submit(quick_problem())


def test_a_job_accepted_without_redis_runs_once_all_is_ready(guarded):
    assert "No worker" in problem_in(guarded.client.get("/readyz"), 503)["detail"]
    guarded.stop("valkey")
    try:
        job_id = guarded.submit(quick_problem())
        assert "Redis" in problem_in(guarded.client.get("/readyz"), 503)["detail"]
    finally:
        guarded.start("valkey", "worker", "dispatcher")
    assert guarded.wait_for_job(job_id, "succeeded")["attempts"] == 1
    assert wait_for(lambda: guarded.client.get("/readyz").json().get("workers"), "a worker") == 1
    assert "cellcache_workers 1" in guarded.client.get("/metrics").text
