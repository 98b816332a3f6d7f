"""One schedule on the real stack, through ten nights on each of which something goes wrong."""

import json

import pytest

from tests.support.nights import (
    SITE_IDS,
    SIZES,
    Operator,
    log_of,
    ok,
    table_of,
)

DAY_S = 86_400
# Any two of these files fill a cache, and the forecast follows the newest day. So the right
# contents are always the two favourites of the newest good log.
FILES = [*SIZES, "f12"]
SETUP = {
    "catalog": json.dumps({"file": FILES, "size": [1000] * len(FILES)}),
    "learning.half_life_days": "0.1",
}
LEAVING = SITE_IDS[1]


def test_a_schedule_survives_a_mishap_on_each_of_ten_nights(stack):
    operator, sites = Operator(stack), list(SITE_IDS)

    def put_network():
        ok(stack.client.put(operator.network, json={"layout": "caches", "sites": sites}))

    put_network()
    operator.put_log(log_of(12, ["f0", "f1"]), **SETUP)
    banned = {"banned": table_of({LEAVING: ["f12"]})}
    ok(operator.put_schedule(cache_size=2000, min_request_share=0.5, constraints=banned))

    def expect_contents(*files):
        for site in map(operator.site, sites):
            assert set(site.manifest()) == set(files)
            site.report(files)

    def night(*files):
        """Run, check that every site gets `files`, and return the run's warnings."""
        run = operator.run()
        assert run["result"]["decision"] == "activated", run["result"]["reason"]
        expect_contents(*files)
        return " ".join(warning["message"] for warning in run["warnings"])

    def add_day(days_ago, favourites, *odd_rows):
        """Add a log that ends with `odd_rows`, and return the upload's warnings."""
        lines = log_of(days_ago, favourites, sites)
        time = lines[-1].partition(",")[0]
        stored = operator.add_log([*lines, *(row.format(time=time) for row in odd_rows)])
        return [warning["message"] for warning in stored["warnings"]]

    # 1. No log has arrived for days.
    assert "12.0 days old" in night("f0", "f1")
    assert operator.metric("newest_request_age_seconds") == pytest.approx(12 * DAY_S, rel=0.01)

    # 2. One row names an unknown site.
    add_day(9, ["f1", "f2"], "{time},u,nowhere,f9")
    assert "nowhere" in night("f1", "f2")

    # 3. One timestamp lies years ahead.
    assert add_day(8, ["f2", "f3"], "2099-01-01T00:00:00Z,u,west,f9")
    night("f2", "f3")

    # 4. One row is malformed, and the last line is cut.
    assert add_day(7, ["f3", "f4"], "yesterday,u,west,f9", "{time},u")
    night("f3", "f4")

    # 5. One file is missing from the catalog.
    assert add_day(6, ["f4", "f5"], "{time},u,west,uncatalogued")
    night("f4", "f5")

    # 6. A site leaves the network, although the history, a ban and a report name it.
    sites.remove(LEAVING)
    put_network()
    add_day(5, ["f5", "f6"])
    assert LEAVING in night("f5", "f6")

    # 7. A day's log replaces the history and the catalog. The run must stop.
    good_version = ok(stack.client.get(operator.demand))["version"]
    operator.put_log(log_of(4, ["f6", "f7"], sites))
    assert "would be in files" in operator.run("failed")["error"]["message"]
    expect_contents("f5", "f6")
    ok(stack.client.post(f"{operator.demand}/restore", json={"version": good_version}))
    add_day(4, ["f6", "f7"])
    night("f6", "f7")

    # 8. A load test's log is added after the real one, and is taken back.
    add_day(3, ["f7", "f8"])
    wrong = operator.add_log(log_of(2.5, ["f0", "f12"], sites), "load-test.csv")["logs"][-1]
    ok(stack.client.delete(f"{operator.demand}/logs/{wrong['id']}"))
    night("f7", "f8")

    # 9. Almost all of a day's log is lost. The guard holds the result back.
    operator.add_log(log_of(1.5, ["f0", "f1"], sites)[:5])
    result = operator.run()["result"]
    assert result["decision"] == "kept_active"
    assert "last day has 4 requests" in result["held_back"]
    expect_contents("f7", "f8")

    # 10. The site comes back, and its old requests count again.
    sites.append(LEAVING)
    put_network()
    add_day(0, ["f9", "f10"])
    warnings = night("f9", "f10")
    assert LEAVING not in warnings
    assert "days old" not in warnings
    assert operator.get("rollout")["is_complete"]
    assert operator.metric("newest_request_age_seconds") < DAY_S
