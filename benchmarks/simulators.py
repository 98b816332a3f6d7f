"""How many requests a second do the cache simulators replay, and how many does libCacheSim?

python -m benchmarks.simulators [REQUESTS]

libCacheSim reads a binary trace in its own C code. It simulates one cache, so for many sites it
gets their summed capacity, and a separate file for each pair of a site and a file.
"""

import sys
import tempfile
import time
from pathlib import Path

import libcachesim
import numpy as np

from cellcache.optimize.constraints import Constraints
from cellcache.reactive.caches import Caches
from cellcache.reactive.plan import load_planner
from cellcache.schemas.replay import METHOD_LABELS
from tests.support.caches import libcachesim_cache, routing_of

FILES = 1_000_000
# The number of sites, each cache's size in files of mean size, and the sources of a request.
NETWORKS = ((1, 20_000, 1), (2_000, 1_000, 1), (2_000, 1_000, 3))
ORACLE_GENERAL = np.dtype([("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])


def libcachesim_seconds(rule: str, capacity: float, ids: np.ndarray, sizes: np.ndarray) -> float:
    trace = np.zeros(len(ids), ORACLE_GENERAL)
    trace["id"], trace["size"] = ids, sizes
    with tempfile.TemporaryDirectory() as folder:
        trace.tofile(path := Path(folder) / "trace.bin")
        reader = libcachesim.TraceReader(str(path), libcachesim.TraceType.ORACLE_GENERAL_TRACE)
        cache = libcachesim_cache(rule, capacity, hashpower=20)
        started = time.process_time()
        cache.process_trace(reader)
        return time.process_time() - started


def main(requests: int) -> None:
    load_planner()
    rng = np.random.default_rng(0)
    sizes = np.ceil(rng.lognormal(9, 1.5, FILES))
    # Zipf's law with exponent 1.
    file = rng.permutation(FILES)[(FILES ** rng.random(requests)).astype(int) - 1]
    print("| Sites | Sources | Rule | Million requests a second | Times libCacheSim's |")
    print("|---" * 5 + "|")
    for sites, held, width in NETWORKS:
        site, capacity = rng.integers(sites, size=requests), np.full(sites, held * sizes.mean())
        sources = (np.arange(sites)[:, np.newaxis] + np.arange(width)) % sites
        routing, limits = routing_of(site, file, sources), Constraints.of_capacity(capacity, sizes)
        for rule in ("lru", "s3fifo", "gdsf"):
            started = time.process_time()
            Caches.empty(rule, limits).serve(routing, slice(None))
            seconds, ratio = time.process_time() - started, ""
            if width == 1:
                theirs = libcachesim_seconds(rule, capacity.sum(), site * FILES + file, sizes[file])
                ratio = f"{theirs / seconds:.1f}"
            speed = f"{requests / seconds / 1e6:.1f}"
            print(
                f"| {sites:,} | {width} | {METHOD_LABELS[rule]} | {speed} | {ratio} |", flush=True
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10_000_000)
