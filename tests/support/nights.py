"""A small stored network with its demand, and simulated sites that call the API."""

from datetime import UTC, datetime, timedelta
from urllib.parse import quote

from prometheus_client.parser import text_string_to_metric_families

from tests.support.service import unique_name

# The last two rows are sectors of one site.
SITE_ROWS = [("west", 0, 0), ("a/b c", 60, 0), ("Zürich?#%", 30, 50), ("sector/cdni", 30, 50)]
SITE_IDS = [site for site, _, _ in SITE_ROWS[:3]]
SIZES = {f"f{number}": 1.0 + number % 3 for number in range(12)}


def url_of(file):
    return f"https://cdn.example/{file}"


def network_document(rows=SITE_ROWS):
    return {"layout": "sites", "sites": [{"id": i, "x_m": x, "y_m": y} for i, x, y in rows]}


def demand_document(drift=0, sizes=SIZES, urls=True):
    """Two users per site, each with their own ranking of the files, which `drift` rotates."""
    files, users = list(sizes), range(2 * len(SITE_IDS))
    catalog = {"file": files, "size": list(sizes.values())}
    return {
        "files": files,
        "preferences": [
            [(1 + (rank + 2 * user + drift) % len(files)) ** -1.2 for rank in range(len(files))]
            for user in users
        ],
        "locations": {
            "user": [str(user) for user in users],
            "site": [SITE_IDS[user // 2] for user in users],
        },
        "activity": [1 + user for user in users],
        "catalog": catalog | ({"url": [url_of(file) for file in files]} if urls else {}),
    }


def log_of(days_ago, favourites, sites=SITE_IDS):
    """One day's requests as CSV lines. Every site asks for `favourites`, and once for `f11`."""
    start = datetime.now(UTC) - timedelta(days=days_ago, hours=1)
    requests = [(site, file) for file in [*favourites * 20, "f11"] for site in sites]
    return ["time,user,site,file"] + [
        f"{start + timedelta(seconds=n):%Y-%m-%dT%H:%M:%SZ},{site} {n % 4},{site},{file}"
        for n, (site, file) in enumerate(requests)
    ]


def table_of(files_by_site):
    pairs = [(site, file) for site, files in files_by_site.items() for file in files]
    return {"site": [site for site, _ in pairs], "file": [file for _, file in pairs]}


def size_of(files):
    return sum(SIZES[file] for file in files)


def ok(response):
    assert response.is_success, response.text
    return response.json()


class Operator:
    """Calls the API as an operator does. Its network, demand and schedule share a unique name."""

    def __init__(self, stack, **demand):
        self.stack, self.client, self.name = stack, stack.client, unique_name()
        self.network, self.schedule = f"/v1/networks/{self.name}", f"/v1/schedules/{self.name}"
        self.demand = f"/v1/demands/{self.name}"
        ok(self.client.put(self.network, json=network_document()))
        self.put_demand(**demand)

    def put_demand(self, **options):
        ok(self.client.put(self.demand, json=demand_document(**options)))

    def put_log(self, lines, **fields):
        return ok(self.client.put(self.demand, files={"log": "\n".join(lines)}, data=fields))

    def add_log(self, lines, name="day.csv"):
        return ok(self.client.post(f"{self.demand}/log", files={"log": (name, "\n".join(lines))}))

    def metric(self, name):
        """The value of a Prometheus metric that is labelled with this operator's name."""
        families = text_string_to_metric_families(self.client.get("/metrics").text)
        samples = next(each.samples for each in families if each.name == f"cellcache_{name}")
        return next((each.value for each in samples if self.name in each.labels.values()), None)

    def problem(self, **settings):
        return {"network": self.name, "demand": self.name, "cache_size": 6} | settings

    def solve(self, **settings):
        return self.stack.solve(self.problem(**settings))["policy_id"]

    def policy_holding(self, *files, **constraints):
        """Solve for a policy that holds exactly these files at every site, and return its id."""
        constraints["pinned"] = table_of({"*": files})
        return self.solve(cache_size=size_of(files), constraints=constraints)

    def activate(self, policy_id, **condition):
        return self.client.put(f"{self.network}/active", json={"policy_id": policy_id} | condition)

    def roll_back(self, **options):
        return self.client.post(f"{self.network}/rollback", **options)

    def get(self, path, **query):
        return ok(self.client.get(f"{self.network}/{path}", params=query))

    def active_id(self):
        return self.get("active")["policy_id"]

    def states(self):
        return [site["state"] for site in self.get("rollout")["sites"]]

    def put_schedule(self, **keys):
        document = self.problem(cron="30 2 29 2 *", activate=True) | keys
        return self.client.put(self.schedule, json=document)

    def change_schedule(self, **keys):
        return ok(self.client.patch(self.schedule, json=keys))

    def run(self, status="succeeded"):
        job = ok(self.client.post(f"{self.schedule}/run"))
        self.stack.wait_for_job(job["id"], status)
        return self.last_run()

    def last_run(self):
        return ok(self.client.get(self.schedule))["last_run"]

    def site(self, site_id):
        return Site(self.client, f"{self.network}/sites/{quote(site_id, safe='')}")

    def sites(self):
        return [self.site(site_id) for site_id in SITE_IDS]


class Site:
    def __init__(self, client, path):
        self.client, self.path, self.held = client, path, set()

    def ask(self, what, headers=None, **query):
        return self.client.get(f"{self.path}/{what}", params=query, headers=headers)

    def manifest(self):
        return ok(self.ask("manifest"))["files"]["file"]

    def changes(self, **query):
        changes = ok(self.ask("changes", **query))
        return changes["evict"]["file"], changes["fetch"]["file"]

    def report(self, files):
        return ok(self.client.put(f"{self.path}/contents", json={"files": list(files)}))

    def fill(self, most=None):
        """Apply the changes, up to `most` fetches, and report. Returns what it fetched."""
        evict, fetch = self.changes()
        assert self.held >= set(evict)
        assert self.held.isdisjoint(fetch)
        self.held = self.held.difference(evict).union(fetch[:most])
        self.report(self.held)
        return fetch[:most]
