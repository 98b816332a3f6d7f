from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest
from redis import Redis

from cellcache.errors import CancelledError
from cellcache.network.tables import compute_tables
from cellcache.service.jobs.broker import TableCounters, read_counters
from cellcache_worker import geometry
from cellcache_worker.geometry import TableCache
from tests.support.networks import (
    HEXAGONS,
    assert_same_tables,
    request_of,
    scattered,
    sites_document,
)
from tests.support.servers import running_valkey
from tests.support.waiting import WAIT_LIMIT_S, wait_for

pytestmark = pytest.mark.server

THREE_PARTS = sites_document(scattered(130), neighbors=1)


def new_request():
    return request_of(THREE_PARTS, metric="hit")


def part_names(redis):
    return sorted(name for name in redis.keys("cellcache:tables:*") if b"claim" not in name)


@pytest.fixture(scope="module")
def expected():
    return compute_tables(new_request())


@pytest.fixture(scope="module")
def server():
    with running_valkey() as running:
        yield running


@pytest.fixture
def redis(server):
    with Redis.from_url(server.url) as client:
        client.flushall()
        yield client


def test_tables_are_computed_once_and_read_back_the_same(redis):
    cache = TableCache(redis)
    first, second = cache.tables(request_of(HEXAGONS)), cache.tables(request_of(HEXAGONS))
    assert read_counters(cache.redis) == TableCounters(hits=1, misses=1, computed=1)
    assert_same_tables(first, compute_tables(request_of(HEXAGONS)))
    assert_same_tables(second, first)


def test_expiry_counts_from_the_last_use(redis):
    TableCache(redis, expiry_s=5000).tables(new_request())
    assert [0 < redis.ttl(name) <= 5000 for name in redis.keys("cellcache:tables:*")] == [True] * 3
    TableCache(redis, expiry_s=50_000).tables(new_request())
    assert min(redis.ttl(name) for name in part_names(redis)) > 5000


def test_those_who_miss_together_compute_each_part_once(redis, expected):
    cache, all_have_missed = TableCache(redis, lease_s=WAIT_LIMIT_S), Barrier(4)

    def tables(_):
        return cache.tables(new_request(), on_miss=lambda _: all_have_missed.wait(WAIT_LIMIT_S))

    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(tables, range(4)):
            assert_same_tables(found, expected)
    assert read_counters(cache.redis) == TableCounters(hits=0, misses=4, computed=3)


DAMAGE = {
    "lost": lambda redis, name, other: redis.delete(name),
    "emptied": lambda redis, name, other: redis.set(name, ""),
    "cut short": lambda redis, name, other: redis.set(name, redis.get(name)[:-8]),
    "altered": lambda redis, name, other: redis.setrange(name, redis.strlen(name) - 1, "x"),
    "misplaced": lambda redis, name, other: redis.set(name, redis.get(other)),
    "of another type": lambda redis, name, other: (redis.delete(name), redis.rpush(name, "x")),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_part_alone_is_computed_again_and_repaired(redis, expected, damage):
    cache = TableCache(redis)
    cache.tables(new_request())
    DAMAGE[damage](redis, *part_names(redis)[:2])
    assert_same_tables(cache.tables(new_request()), expected)
    assert_same_tables(cache.tables(new_request()), expected)
    assert read_counters(cache.redis) == TableCounters(hits=1, misses=2, computed=4)


@pytest.mark.parametrize("lasts_ms", [200, None], ids=["dead holder", "stuck holder"])
def test_a_claim_that_is_never_honoured_is_taken_over(redis, expected, lasts_ms):
    cache = TableCache(redis, lease_s=5 if lasts_ms else 0.02)
    cache.tables(new_request())
    name = part_names(redis)[1]
    redis.delete(name)
    redis.set(name + b":claim", "", px=lasts_ms)
    assert_same_tables(cache.tables(new_request()), expected)
    assert read_counters(cache.redis).computed == 4


def test_a_claim_is_renewed_while_the_work_goes_on_and_released_afterwards(redis, monkeypatch):
    lease_s, far_ms, compute_part = 0.2, 10**9, geometry.compute_part

    def compute_after_two_renewals(request, part):
        claim = f"cellcache:tables:v1:{request.key}:{part}:claim"
        for _ in range(2):
            # Only a renewal can bring this expiry back down to one lease.
            redis.set(claim, "", px=far_ms)
            wait_for(lambda: redis.pttl(claim) <= 1000 * lease_s, "the claim to be renewed")
        redis.set(claim, "", px=far_ms)
        return compute_part(request, part)

    monkeypatch.setattr(geometry, "compute_part", compute_after_two_renewals)
    TableCache(redis, lease_s=lease_s).tables(request_of(HEXAGONS, metric="hit"))
    assert read_counters(redis).computed == 1
    assert redis.keys("*:claim") == []


def test_a_cancel_is_heard_while_waiting_for_another(redis):
    cache = TableCache(redis)
    cache.tables(new_request())
    name = part_names(redis)[0]
    redis.rename(name, name + b":claim")
    fractions = []

    def cancel_soon(fraction):
        fractions.append(fraction)
        if len(fractions) > 4:
            raise CancelledError("Enough.")

    with pytest.raises(CancelledError):
        cache.tables(new_request(), cancel_soon)
    assert set(fractions) == {2 / 3}


def test_tables_come_all_the_same_when_redis_dies_part_way_or_is_away(expected):
    with running_valkey() as doomed, Redis.from_url(doomed.url, retry=None) as redis:
        cache = TableCache(redis)
        assert_same_tables(cache.tables(new_request(), on_miss=lambda _: doomed.kill()), expected)
        assert_same_tables(cache.tables(new_request()), expected)
