"""Two scheduled nights of a city's 2,096 sites, and what the sites' calls cost the API.

python -m benchmarks.rollout [USERS]
"""

import http.client
import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from urllib.parse import quote

import polars as pl

from benchmarks.city_service import MACRO_RADIO, write_demand
from benchmarks.service import running_service
from tests.support.data import public_data

NETWORK, SCHEDULE = "/v1/networks/city", "/v1/schedules/city"
CONNECTIONS = 16


@contextmanager
def step(stack, name, part="api", calls=1):
    def cpu_s():
        """With that of children that have ended."""
        return sum(sum(process.cpu_times()[:4]) for process in stack.processes(part))

    started, started_cpu_s = time.perf_counter(), cpu_s()
    yield
    seconds, used_s = time.perf_counter() - started, cpu_s() - started_cpu_s
    each = f" | {calls / seconds:5.0f} a second, {1000 * used_s / calls:.2f} CPU ms each"
    print(
        f"{name:<22} {seconds:6.2f} s, {part} {used_s:6.2f} CPU s{each * (calls > 1)}", flush=True
    )


def from_every_site(stack, name, requests, status=200):
    """`requests` are the arguments of `HTTPConnection.request`. Returns each ETag and body."""

    def send(share):
        answers = []
        with closing(http.client.HTTPConnection("127.0.0.1", stack.port)) as connection:
            for request in share:
                connection.request(*request)
                answer = connection.getresponse()
                answers.append((answer.getheader("ETag"), answer.read()))
                assert answer.status == status, answers[-1]
        return answers

    size = -(-len(requests) // CONNECTIONS)
    shares = [requests[start : start + size] for start in range(0, len(requests), size)]
    with ThreadPoolExecutor(CONNECTIONS) as pool, step(stack, name, calls=len(requests)):
        return [answer for answers in pool.map(send, shares) for answer in answers]


def store_city(client, users, folder):
    with public_data("data/munich-cells.csv").open("rb") as sites:
        radio = {key: str(value) for key, value in MACRO_RADIO.items()}
        network = client.put(NETWORK, files={"sites": sites}, data=radio).raise_for_status().json()
    paths = write_demand(network, users, folder)
    files = pl.read_parquet(paths["preferences"], columns=["file"]).unique().cast(pl.String)
    paths["catalog"] = folder / "catalog.csv"
    urls = pl.format("https://cdn.example.net/video/{}/main.mp4", "file")
    files.with_columns(url=urls).write_csv(paths["catalog"])
    with ExitStack() as opened:
        parts = {table: opened.enter_context(path.open("rb")) for table, path in paths.items()}
        client.put("/v1/demands/city", files=parts).raise_for_status()
    schedule = {"cron": "@yearly", "network": "city", "demand": "city", "activate": True}
    client.put(SCHEDULE, json=schedule | {"cache_size": 500}).raise_for_status()
    return [f"{NETWORK}/sites/{quote(mast['id'], safe='')}" for mast in network["masts"]]


def night(stack, name):
    with step(stack, name, "worker"):
        job = stack.client.post(f"{SCHEDULE}/run").raise_for_status().json()
        while job["finished_at"] is None:
            job = stack.client.get(f"/v1/jobs/{job['id']}?wait=60").json()
    assert job["status"] == "succeeded", job
    result = stack.client.get(SCHEDULE).json()["last_run"]["result"]
    print(f"  {result['decision']}, {result['moves']['fetch_count']:,} files to fetch", flush=True)


def run(stack, users, folder):
    stack.client.timeout = None
    sites = store_city(stack.client, users, folder)
    night(stack, "first night")
    manifests = from_every_site(stack, "manifests", [("GET", f"{s}/manifest") for s in sites])
    unchanged, reports = [], []
    for site, (tag, body) in zip(sites, manifests, strict=True):
        unchanged.append(("GET", f"{site}/manifest", None, {"If-None-Match": tag}))
        report = json.dumps({"files": json.loads(body)["files"]["file"]}).encode()
        reports.append(("PUT", f"{site}/contents", report, {"Content-Type": "application/json"}))
    from_every_site(stack, "manifests, unchanged", unchanged, status=304)
    from_every_site(stack, "reports", reports)
    night(stack, "second night")
    from_every_site(stack, "changes", [("GET", f"{site}/changes") for site in sites])
    with step(stack, "rollout status"):
        stack.client.get(f"{NETWORK}/rollout").raise_for_status()
    with step(stack, "rollback"):
        stack.client.post(f"{NETWORK}/rollback").raise_for_status()


def main():
    users = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
    with running_service() as (stack, folder):
        run(stack, users, folder)


if __name__ == "__main__":
    main()
