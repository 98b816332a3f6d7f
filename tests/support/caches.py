"""Caches on plain arrays, and the same requests played by libCacheSim and naive code."""

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from cellcache.demand.indexing import default_ids
from cellcache.demand.learning.history import RequestLog
from cellcache.demand.traffic import Traffic
from cellcache.reactive.inputs import ReactiveInputs
from cellcache.reactive.routing import MISS, Routing
from cellcache.schemas.reactive import ReactiveSettings

TRACES = {
    "bu-web": {"period_hours": 48, "cache_sizes": (23_969_641, 239_696_406)},
    "movietweetings": {"period_hours": 48, "cache_sizes": (105, 1_051)},
    "apache": {"period_hours": 3, "cache_sizes": (5_612_777, 56_127_771)},
}
"""The public request traces. Their cache sizes are 1% and 10% of the catalog."""


def routing_of(site, file, sources):
    """`sources` is (sites, K): the caches that serve each site's requests, its own first."""
    sources = np.asarray(sources, dtype=np.int32)
    utility = np.tile(np.arange(sources.shape[1], -1.0, -1), (len(sources), 1))
    return Routing(np.int32(file), np.int32(site), sources, utility, sources[:, 0])


def isolated(site, file):
    return routing_of(site, file, np.arange(np.max(site) + 1)[:, np.newaxis])


def inputs_of(day, site, file, *, user=None, sites=None, files=None):
    """What the planner gets for these requests. By default, each comes from another user."""
    sites, files, order = (
        sites or max(site) + 1,
        files or max(file) + 1,
        np.argsort(day, kind="stable"),
    )
    user = np.arange(len(day)) if user is None else user
    log = RequestLog(
        np.array(day, float)[order],
        *(np.int32(column)[order] for column in (user, file, site)),
        np.ones(len(day), np.float32),
        "site",
        *(default_ids(count) for count in (len(day), files, sites)),
    )
    return ReactiveInputs(
        settings=ReactiveSettings(),
        log=log,
        file_index=np.arange(files, dtype=np.int32),
        horizon_days=1,
        recency=csr_array((sites, files)),
        traffic=Traffic.of_files(files),
        fill_price=0.1,
        seed=0,
    )


def trace_arrays(path):
    """A trace's times, sites and files, and each file's size."""
    log = pl.read_csv(path)
    site, file = (np.unique(log[name], return_inverse=True)[1] for name in ("site", "file"))
    sizes = np.ones(file.max() + 1)
    sizes[file] = log["size"] if "size" in log.columns else 1
    return log["time"].to_numpy(), site, file, sizes


def libcachesim_cache(rule, capacity, hashpower=12):
    import libcachesim

    kind = {"lru": libcachesim.LRU, "s3fifo": libcachesim.S3FIFO, "gdsf": libcachesim.GDSF}[rule]
    return kind(int(capacity), hashpower=hashpower)


def libcachesim_hits(rule, capacity, files, sizes):
    from libcachesim import Request

    cache = libcachesim_cache(rule, capacity)
    return [cache.get(Request(obj_id=file, obj_size=int(sizes[file]))) for file in files.tolist()]


class NaiveCaches:
    """LRU or GDSF. A site's reactive tier maps files to (uses, priority), the oldest use first."""

    def __init__(self, rule, capacity, sizes, banned):
        self.rule, self.capacity, self.sizes, self.banned = rule, capacity, sizes, banned
        self.pinned, self.held = [set() for _ in capacity], [{} for _ in capacity]
        self.inflation = [0 for _ in capacity]

    def holds(self, site, file):
        return file in self.pinned[site] or file in self.held[site]

    def room(self, site):
        return self.capacity[site] - sum(self.sizes[file] for file in self.pinned[site])

    def make_room(self, site):
        held = self.held[site]
        while sum(self.sizes[file] for file in held) > self.room(site):
            _, self.inflation[site] = held.pop(min(held, key=lambda file: held[file][1]))

    def request(self, site, file):
        size = self.sizes[file]
        if file in self.pinned[site] or self.banned[site, file] or size > self.room(site):
            return
        uses = self.held[site].pop(file, (0, 0))[0] + 1
        priority = self.inflation[site] + uses * 1e6 / size if self.rule == "gdsf" else 0
        self.held[site][file] = (uses, priority)
        self.make_room(site)

    def serve(self, sources, file):
        slot = next((at for at, site in enumerate(sources) if self.holds(site, file)), MISS)
        self.request(sources[max(slot, 0)], file)
        return slot

    def fill(self, site, pinned, prefill):
        fetched = {file for file in pinned if not self.holds(site, file)}
        self.pinned[site] = set(pinned)
        for file in pinned:
            self.held[site].pop(file, None)
        self.make_room(site)
        for file in prefill:
            fetched |= set() if self.holds(site, file) else {file}
            self.request(site, file)
        return fetched
