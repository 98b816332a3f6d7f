"""The city's utility tables: cold, from Redis, split between workers, and against exact sums.

python -m benchmarks.geometry
"""

import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks.service import running_service
from cellcache.network.tables import compute_tables
from cellcache.service.jobs.broker import open_redis, read_counters
from cellcache_worker.geometry import TableCache
from tests.support.data import public_data
from tests.support.exact_geometry import exact_utilities
from tests.support.networks import HEXAGONS, MACRO_RADIO, network_of, request_of, tables_of

REGIONS_DRAWN = 30
LARGEST_REGIONS = 5


@contextmanager
def timed(label):
    started, cpu_started = time.perf_counter(), time.process_time()
    yield
    seconds, cpu_seconds = time.perf_counter() - started, time.process_time() - cpu_started
    print(f"{label:<44} {seconds:7.2f} s {cpu_seconds:7.2f} CPU s")


def central_sites(city, share):
    """The document of the rows nearest to the city's middle."""
    distance = np.hypot(*city.positions_m.T)
    is_central = (distance <= np.quantile(distance, share))[city.row_sites]
    document = city.to_document()
    sites = [site for site, kept in zip(document["sites"], is_central, strict=True) if kept]
    return {**document, "sites": sites}


def time_cold(city):
    for label, share in (("a tenth", 0.1), ("the city", 1)):
        document = central_sites(city, share)
        with timed(f"Checking {label}"):
            network = network_of(document)
        with timed(f"Rate, {len(network.site_ids):,} sites"):
            tables_of(network)
    with timed("Success, the city"):
        tables_of(document, metric="success")


def time_cached(city, settings):
    with open_redis(settings) as redis:
        hits = read_counters(redis).hits
        with timed("Rate from Redis, with checking"):
            TableCache(redis).tables(request_of(city.to_document()))
        assert read_counters(redis).hits == hits + 1


def time_workers(city, stack):
    """A whole job with trivial demand, on workers of one thread each."""

    def job(network):
        demand = {"preferences": [[1]], "locations": [[1] * len(network.row_sites)]}
        problem = {"network": network.to_document(), "demand": demand, "cache_size": 1}
        return stack.submit({**problem, "solver": {"method": "local_popularity"}})

    stack.variables["CELLCACHE_THREADS"] = "1"
    stack.start("api")
    small = network_of(central_sites(city, 0.15))
    for count in (1, 2):
        stack.start(f"worker{count}")
        for network in (small, city):
            with open_redis(stack.settings) as redis:
                for name in redis.keys("cellcache:tables:*"):
                    redis.delete(name)
            started = time.perf_counter()
            stack.wait_for_job(job(network), "succeeded")
        label = f"A city job, one-thread workers: {count}"
        print(f"{label:<44} {time.perf_counter() - started:7.2f} s")


def measure_errors(city, settings):
    with open_redis(settings) as redis:
        rate = TableCache(redis).tables(request_of(city))
    success, layout = tables_of(city, metric="success"), city.layout
    area = np.concatenate([layout.regions(part).area_m2 for part in range(len(layout.parts))])
    drawn = np.random.default_rng(0).choice(len(area), REGIONS_DRAWN, replace=False)
    errors = {"rate": [], "backhaul": [], "success": []}
    for region in (*drawn, *np.argsort(area)[-LARGEST_REGIONS:]):
        _, rates, successes, backhaul = exact_utilities(layout, rate.sources[region])
        errors["rate"].extend(rate.cache_utility[0, region] / rates - 1)
        errors["backhaul"].append(rate.backhaul_utility[0, region] / backhaul - 1)
        errors["success"].extend(success.cache_utility[0, region] / successes - 1)
    print(f"Of {len(area):,} regions, {REGIONS_DRAWN} drawn and the {LARGEST_REGIONS} largest:")
    for name, values in errors.items():
        sizes = np.abs(values)
        print(f"  {name:<9} error: mean {sizes.mean():.4%}, largest {sizes.max():.4%}")


def main():
    sites = str(public_data("data/munich-cells.csv"))
    city = network_of({"layout": "sites", "sites": sites, "radio": MACRO_RADIO}, Path())
    compute_tables(request_of(HEXAGONS))
    time_cold(city)
    with running_service(parts=()) as (stack, _):
        time_workers(city, stack)
        time_cached(city, stack.settings)
        measure_errors(city, stack.settings)


if __name__ == "__main__":
    main()
