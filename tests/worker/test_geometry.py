"""Geometry on the real stack: shared between jobs, and split between workers."""

from contextlib import closing

import pytest

from cellcache.errors import CancelledError
from cellcache.service.jobs.broker import JOB_QUEUE, open_celery, open_redis, read_counters
from cellcache_worker.geometry import SharedGeometry, TableCache
from tests.support.networks import request_of, scattered, sites_document
from tests.support.waiting import wait_for

PARTS = 4
SITES = 64 * PARTS


def network(seed):
    return sites_document(scattered(SITES, seed), list(range(SITES)), neighbors=1)


def problem(seed, cache_size=1):
    demand = {"preferences": [[5, 3, 2]], "locations": [[1] * SITES]}
    return {
        "network": network(seed),
        "demand": demand,
        "cache_size": cache_size,
        "solver": {"method": "local_popularity"},
    }


def parts_computed_by(stack, worker):
    lines = stack.log_lines(worker)
    return sum(line["message"] == "Computed geometry" for line in lines)


def objective_of(stack, job):
    return stack.client.get(f"/v1/policies/{job['policy_id']}").json()["objective"]


@pytest.fixture(scope="module")
def service(stack_factory):
    with stack_factory(("api", "worker"), log_level="debug") as stack:
        yield stack


@pytest.fixture
def cache(service):
    with open_redis(service.settings) as redis:
        yield TableCache(redis)


def test_a_lone_worker_computes_once_and_another_reuses_and_repairs_it(service, cache):
    before = read_counters(cache.redis).computed
    first = service.solve(problem(seed=1))
    service.solve(problem(seed=1, cache_size=2))
    assert read_counters(cache.redis).computed == before + PARTS

    service.stop("worker")
    service.start("worker2")
    assert objective_of(service, service.solve(problem(seed=1))) == objective_of(service, first)
    assert read_counters(cache.redis).computed == before + PARTS

    (name,) = cache.redis.keys(f"*{request_of(network(seed=1)).key}:0")
    cache.redis.setrange(name, 500, "damage")
    assert objective_of(service, service.solve(problem(seed=1))) == objective_of(service, first)
    assert parts_computed_by(service, "worker2") == 1


def test_an_idle_worker_takes_parts_of_anothers_job(service, cache):
    """This process stands for the job's worker, and waits in its first part for help."""
    request, before, fractions = (
        request_of(network(seed=2)),
        read_counters(cache.redis).computed,
        [],
    )

    def helped():
        workers = [name for name in service.parts if name.startswith("worker")]
        lines = [line for name in workers for line in service.log_lines(name)]
        return [
            line["piece"] for line in lines if line.get("tables") == request.key and "piece" in line
        ]

    def wait_for_help(progress):
        fractions.append(progress.fraction)
        if cache.redis.keys(f"*{request.key}*:claim"):
            wait_for(helped, "a worker to compute a part")

    with (
        open_celery(service.settings) as app,
        closing(SharedGeometry(service.settings, app)) as geometry,
    ):
        tables = geometry.tables(request, wait_for_help, lambda: False)
    assert tables.region_cell.tolist() == list(range(SITES))
    assert helped()
    assert fractions[-1] == 1
    wait_for(
        lambda: read_counters(cache.redis).computed == before + PARTS, "the last part to be counted"
    )


def test_a_cancel_ends_the_work_and_the_request_for_help(settings):
    with (
        open_redis(settings) as redis,
        open_celery(settings) as app,
        closing(SharedGeometry(settings, app)) as geometry,
    ):
        calls = []

        def is_cancelled():
            calls.extend(redis.keys("cellcache:geometry-call:*"))
            return True

        with pytest.raises(CancelledError):
            geometry.tables(request_of(network(seed=3)), lambda _: None, is_cancelled)
        geometry.help_with(calls[0].decode(), workers_wanted=3)
        assert read_counters(redis).computed == 0
        assert redis.llen(JOB_QUEUE) == 1
