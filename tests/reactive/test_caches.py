from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

from cellcache.optimize.constraints import Constraints
from cellcache.reactive.caches import Caches
from cellcache.reactive.routing import MISS
from tests.support.caches import (
    TRACES,
    NaiveCaches,
    isolated,
    libcachesim_hits,
    routing_of,
    trace_arrays,
)
from tests.support.data import public_data

RULES = ["lru", "s3fifo", "gdsf"]
ALL = slice(None)


def skewed_files(rng, files, requests):
    return (files * rng.random(requests) ** 3).astype(np.int32)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(("largest", "capacity"), [(1, 25), (1, 107), (12, 100), (900, 4_003)])
def test_each_request_fares_as_in_libcachesim(rule, largest, capacity):
    rng = np.random.default_rng(capacity)
    sizes = np.ceil(largest ** rng.random(600))
    site, file = rng.integers(2, size=8_000), skewed_files(rng, 600, 8_000)
    caches = Caches.empty(rule, Constraints.of_capacity(np.full(2, capacity), sizes))
    # In parts of growing length, so that the store is moved while it is in use.
    parts = [slice(0, 10), slice(10, 300), slice(300, 1_500), slice(1_500, None)]
    hits = np.concatenate([caches.serve(isolated(site, file), rows) for rows in parts]) != MISS
    for own in (site == 0, site == 1):
        assert hits[own].tolist() == libcachesim_hits(rule, capacity, file[own], sizes)


def ranked(rows, files):
    matrix = np.zeros((len(rows), files))
    for site, row in enumerate(rows):
        matrix[site, list(row)] = np.arange(1, len(row) + 1)
    return csr_array(matrix)


@pytest.mark.parametrize("rule", ["lru", "gdsf"])
@pytest.mark.parametrize("sources", [[[0], [1], [2]], [[0, 1], [1, 2], [2, -1]]])
@pytest.mark.parametrize("seed", range(4))
def test_days_and_nights_agree_with_a_naive_version(rule, sources, seed):
    rng, files = np.random.default_rng(seed), 60
    capacity, sizes = np.array([20.0, 35, 60]), rng.integers(1, 6, files).astype(float)
    banned, everywhere = rng.random((3, files)) < 0.1, rng.random(files) < 0.05
    limits = Constraints.of_capacity(capacity, sizes)
    limits = replace(limits, banned=csr_array(banned * 1.0), banned_everywhere=everywhere)
    caches, naive = (
        Caches.empty(rule, limits),
        NaiveCaches(rule, capacity, sizes, banned | everywhere),
    )
    for _ in range(12):
        # The last ten files are only ever planned.
        site, file = rng.integers(3, size=80), skewed_files(rng, files - 10, 80)
        expected = [
            naive.serve([source for source in sources[at] if source >= 0], wanted)
            for at, wanted in zip(site, file, strict=True)
        ]
        assert caches.serve(routing_of(site, file, sources), ALL).tolist() == expected

        plans = [list(dict.fromkeys(skewed_files(rng, files, 12))) for _ in capacity]
        pins = [plan[: rng.integers(5)] for plan in plans]
        prefills = [plan[4:] for plan in plans]
        fetched = caches.fill(ranked(pins, files).sign(), ranked(prefills, files))
        expected = [naive.fill(at, pins[at], prefills[at]) for at in range(3)]
        assert (fetched != ranked(expected, files).sign()).nnz == 0
        pinned, reactive = caches.contents()
        assert (pinned != ranked(pins, files).sign()).nnz == 0
        assert (reactive != ranked([list(held)[::-1] for held in naive.held], files)).nnz == 0


def test_s3fifo_beside_pins_is_a_smaller_s3fifo_that_sees_the_prefill_as_requests():
    rng, sizes = np.random.default_rng(0), np.ones(300)
    before, after = 20 + skewed_files(rng, 280, 1_000), 20 + skewed_files(rng, 280, 1_000)
    prefill, pins = rng.permutation(np.arange(20, 70)), ranked([range(20)], 300).sign()
    limits = replace(Constraints.of_capacity(np.array([80.0]), sizes), pinned=pins)
    caches, site = Caches.empty("s3fifo", limits), np.zeros(1_000, dtype=np.int32)
    caches.serve(isolated(site, before), ALL)
    fetched = caches.fill(pins, ranked([prefill], 300))
    expected = np.array(libcachesim_hits("s3fifo", 60, np.r_[before, prefill, after], sizes))
    assert fetched.indices.tolist() == sorted(prefill[~expected[1_000:1_050]])
    assert ((caches.serve(isolated(site, after), ALL) != MISS) == expected[1_050:]).all()


@pytest.mark.parametrize("rule", [*RULES, "lfu"])
def test_contents_fit_and_tell_what_hits_and_a_copy_changes_nothing(rule):
    rng, files = np.random.default_rng(1), 400
    sizes, site = rng.uniform(0.01, 0.1, files), np.zeros(500, dtype=np.int32)
    caches = Caches.empty(rule, Constraints.of_capacity(np.array([4.0]), sizes))
    for pin_count in (0, 30, 5, 39, 0):
        caches.serve(isolated(site, skewed_files(rng, files, 500)), ALL)
        caches.fill(ranked([rng.permutation(80)[:pin_count]], files), csr_array((1, files)))
        pinned, reactive = caches.contents()
        held = (pinned + reactive.sign()).toarray()[0]
        assert held.max() == 1
        assert 0 < held @ sizes <= 4
        hits = [caches.copy().serve(isolated([0], [file]), ALL)[0] != MISS for file in range(80)]
        assert hits == list(held[:80] > 0)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("name", TRACES)
def test_each_request_of_a_public_trace_fares_as_in_libcachesim(name, rule):
    _, site, file, sizes = trace_arrays(public_data(f"data/traces/{name}.csv.gz"))
    capacity = TRACES[name]["cache_sizes"][0]
    limits = Constraints.of_capacity(np.full(site.max() + 1, capacity), sizes)
    hits = Caches.empty(rule, limits).serve(isolated(site, file), ALL) != MISS
    for own in site == np.unique(site)[:, np.newaxis]:
        assert hits[own].tolist() == libcachesim_hits(rule, capacity, file[own], sizes)
