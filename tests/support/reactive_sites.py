"""A stored network of reactive caches with its log, and sites that run a real LRU beside pins."""

from datetime import UTC, datetime, timedelta

import polars as pl

from tests.support.logs import START, inline
from tests.support.nights import SITE_IDS, Operator, Site, ok, url_of
from tests.support.workloads import workload

CACHE_BYTES = 6_000_000
DAYS = 14
FIRST_NIGHT = 10
"""The number of days of the log that are stored at first."""


class ReactiveOperator(Operator):
    """Its problems have `reactive`. `log` ends now. Its last days are not stored."""

    def __init__(self, stack):
        super().__init__(stack)
        self.start = datetime.now(UTC).replace(second=0, microsecond=0) - timedelta(days=DAYS)
        names = {f"s{number}": site for number, site in enumerate(SITE_IDS)}
        self.log = workload("steady", requests=12_000, sites=len(SITE_IDS), days=DAYS).with_columns(
            pl.col("time") + (self.start - START),
            pl.col("site").replace(names),
            size=10_000 * (1 + pl.col("file").str.slice(1).cast(int) % 4),
        )
        self.sizes = dict(self.log.select("file", "size").iter_rows())
        sites = [{"id": site} for site in SITE_IDS]
        ok(self.client.put(self.network, json={"layout": "caches", "sites": sites}))
        catalog = {"file": list(self.sizes), "url": list(map(url_of, self.sizes))}
        first = inline(self.days(0, FIRST_NIGHT))
        ok(self.client.put(self.demand, json={"log": first, "catalog": catalog}))

    def days(self, first, stop):
        span = (self.start + timedelta(days=day) for day in (first, stop))
        return self.log.filter(pl.col("time").is_between(*span, closed="left"))

    def add_requests(self, log):
        ok(self.client.post(f"{self.demand}/log", json={"log": inline(log)}))

    def problem(self, **settings):
        own = {"cache_size": f"{CACHE_BYTES} B", "reactive": {}, "objective": {"metric": "bytes"}}
        return super().problem(**own | settings)

    def table(self, policy_id, name, **query):
        return ok(self.client.get(f"/v1/policies/{policy_id}/{name}", params=query))

    def run_problem(self, run):
        return ok(self.client.get(f"{self.schedule}/runs/{run['job_id']}/problem"))

    def site(self, site_id):
        return LruSite(self.client, super().site(site_id).path, self.sizes)


class LruSite(Site):
    """`held` is its pinned tier, and `recent` the rest, the least recently used first."""

    def __init__(self, client, path, sizes):
        super().__init__(client, path)
        self.sizes, self.recent = sizes, {}

    def request(self, file):
        """Returns the bytes that it had to fetch."""
        if file in self.held:
            return 0
        was_held = self.recent.pop(file, None) is not None
        if self.sizes[file] <= self._room():
            self.recent[file] = self.sizes[file]
            self._evict()
        return 0 if was_held else self.sizes[file]

    def fill(self):
        """Apply the changes and the prefill, and report. Returns the bytes that it fetched."""
        changes = ok(self.ask("changes"))
        evict, pin = changes["evict"]["file"], changes["fetch"]["file"]
        assert self.held >= set(evict)
        fetched = sum(self.sizes[file] for file in pin if self.recent.pop(file, None) is None)
        self.held = self.held.difference(evict).union(pin)
        self._evict()
        fetched += sum(map(self.request, changes["prefill"]["file"]))
        self.report_tiers()
        return fetched

    def report_tiers(self):
        report = {"files": list(self.held), "reactive_files": list(reversed(self.recent))}
        return ok(self.client.put(f"{self.path}/contents", json=report))

    def _room(self):
        return CACHE_BYTES - sum(self.sizes[file] for file in self.held)

    def _evict(self):
        excess = sum(self.recent.values()) - self._room()
        while excess > 0:
            excess -= self.recent.pop(next(iter(self.recent)))
