"""The city through the service, while one client polls a job's status throughout.

python -m benchmarks.city_service [USERS]
"""

import sys
import time
from collections import defaultdict
from contextlib import ExitStack, contextmanager, suppress
from threading import Event, Thread

import httpx
import numpy as np
import psutil

from benchmarks.service import running_service
from cellcache.demand.synthesis.generate import write_tables
from cellcache.demand.synthesis.sparse import sparse_demand
from cellcache.schemas.generation import CityPreset
from tests.support.data import public_data
from tests.support.service import quick_problem

MACRO_RADIO = {"tx_power_dbm": 46, "path_loss_1m_db": 15.3}
METRES_PER_DEGREE = 111_320


class Watcher:
    """Times status polls, and notes the largest process of the API and of the worker."""

    def __init__(self, stack, job_id):
        self._stack = stack
        self._path = f"/v1/jobs/{job_id}"

    @contextmanager
    def step(self, name):
        polls_ms, peaks_mib, ended = [], defaultdict(float), Event()
        thread = Thread(target=self._watch, args=(polls_ms, peaks_mib, ended))
        started = time.perf_counter()
        thread.start()
        try:
            yield
        finally:
            seconds = time.perf_counter() - started
            ended.set()
            thread.join()
        median, p99, worst = np.percentile(polls_ms, [50, 99, 100])
        print(
            f"{name:<16} {seconds:7.2f} s | polls: median {median:.1f}, p99 {p99:.1f}, "
            f"worst {worst:.0f} ms | MiB: API {peaks_mib['api']:.0f}, "
            f"worker {peaks_mib['worker']:.0f}",
            flush=True,
        )

    def _watch(self, polls_ms, peaks_mib, ended):
        with httpx.Client(base_url=self._stack.url, trust_env=False, timeout=60) as client:
            while not polls_ms or not ended.wait(0.05):
                polls_ms.append(
                    1000 * client.get(self._path).raise_for_status().elapsed.total_seconds()
                )
                for part in ("api", "worker") if len(polls_ms) % 5 == 1 else ():
                    with suppress(psutil.NoSuchProcess):
                        sizes = [each.memory_info().rss for each in self._stack.processes(part)]
                        peaks_mib[part] = max(peaks_mib[part], max(sizes) / 2**20)


def write_demand(network, users, folder):
    """Parquet files for the stored network's sites, by the name of their table."""
    degrees = np.array([mast["position"] for mast in network["masts"]])
    scale = METRES_PER_DEGREE * np.array([np.cos(np.radians(degrees[:, 1].mean())), 1])
    preset = CityPreset(users=users, files=users // 10)
    demand = sparse_demand(preset, [mast["id"] for mast in network["masts"]], degrees * scale)
    return {
        table: folder / f"city-{table}.parquet"
        for table in write_tables(demand, folder / "city.json")
    }


def run(stack, users, folder):
    client = stack.client
    client.timeout = None
    watcher = Watcher(stack, stack.solve(quick_problem())["id"])
    with watcher.step("idle"):
        time.sleep(3)
    with watcher.step("network"), public_data("data/munich-cells.csv").open("rb") as sites:
        radio = {key: str(value) for key, value in MACRO_RADIO.items()}
        answer = client.put("/v1/networks/city", files={"sites": sites}, data=radio)
        network = answer.raise_for_status().json()
    paths = write_demand(network, users, folder)
    with watcher.step("demand"), ExitStack() as files:
        parts = {table: files.enter_context(path.open("rb")) for table, path in paths.items()}
        demand = client.put("/v1/demands/city", files=parts).raise_for_status().json()
    with watcher.step("submission"):
        job_id = stack.submit({"network": "city", "demand": "city", "cache_size": 500})
    with watcher.step("job"):
        while (job := client.get(f"/v1/jobs/{job_id}?wait=60").json())["finished_at"] is None:
            pass
    assert job["status"] == "succeeded", job
    placement = f"/v1/policies/{job['policy_id']}/placement"
    with watcher.step("one site"):
        client.get(placement, params={"site": network["masts"][-1]["id"]}).raise_for_status()
    with watcher.step("all sites, CSV"):
        rows = client.get(placement, params={"format": "csv"}).text.count("\n") - 1
    print(f"{demand['preferences']:,} preferences, {rows:,} placed files")
    for table in ("archive_chunks", "policy_sites"):
        print(table, stack.query("SELECT pg_size_pretty(pg_total_relation_size(%s))", table)[0][0])


def main():
    users = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
    with running_service() as (stack, folder):
        run(stack, users, folder)


if __name__ == "__main__":
    main()
