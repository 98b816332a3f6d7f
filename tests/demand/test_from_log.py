from datetime import timedelta

import numpy as np
import pytest

from cellcache.demand.build import add_log
from cellcache.demand.serialization import from_arrays, to_arrays
from cellcache.planning.load import load_problem
from cellcache.planning.solve import solve
from cellcache.readers.sources import no_files
from cellcache.schemas.demand import DemandDocument
from tests.support.data import CASES
from tests.support.documents import codes, demand_of, refusal, table
from tests.support.logs import day


def log_of(columns, *rows):
    """Each row begins with its time in seconds."""
    times = ((day(0) + timedelta(seconds=row[0])).isoformat() for row in rows)
    return table(
        f"time {columns}", *((time, *row[1:]) for time, row in zip(times, rows, strict=True))
    )


def requests_on(*days, file="x"):
    return log_of("user site file", *((86_400 * when, "u", "a", file) for when in days))


def added(stored, log, **keys):
    return add_log(from_arrays(to_arrays(stored)), DemandDocument(log=log, **keys), no_files)


FORTNIGHT = requests_on(*np.linspace(0, 14, 1_400).tolist())


@pytest.mark.parametrize("stray", [[20_000], [400], [30], [-20_000], [-400, 400, 401]])
def test_an_added_logs_stray_times_are_left_out(stray):
    demand = added(demand_of(log=FORTNIGHT), requests_on(14.5, *stray))
    assert (demand.learning.requests, demand.learning.last_request) == (1_401, day(14.5))
    assert "stray_times" in codes(demand)


@pytest.mark.parametrize("days", [[400], [30, 30.1], [-20_000 + n / 200 for n in range(200)]])
def test_an_added_log_that_is_all_stray_is_refused(days):
    assert "as does the whole log" in refusal(added, demand_of(log=FORTNIGHT), requests_on(*days))


def test_a_log_may_resume_after_an_outage_or_fill_in_the_past():
    for start in (60, -60):
        demand = added(demand_of(log=FORTNIGHT), requests_on(*(start + n / 50 for n in range(50))))
        assert demand.learning.requests == 1_450


def test_a_few_requests_for_files_that_the_catalog_lacks_are_left_out():
    def with_unlisted(count):
        rows = [(n, "u", "a", "new" if 0 < n <= count else "x") for n in range(1_000)]
        return demand_of(log=log_of("user site file", *rows), catalog=table("file size", ("x", 1)))

    demand = with_unlisted(10)
    assert (demand.learning.requests, demand.file_ids) == (990, ["x"])
    assert '"new". Left out 10 of the log\'s 1,000 rows' in demand.warnings[0].message
    assert "That is 11 of" in refusal(with_unlisted, 11)


def test_a_catalogs_spelling_is_used_for_the_logs_and_the_stored_requests():
    catalog = table("file size", ("/caf%c3%a9.mp4", 5))
    demand = added(
        demand_of(log=requests_on(0, file="/café.mp4")),
        requests_on(1, file="/caf%C3%A9.mp4"),
        catalog=catalog,
    )
    assert (demand.file_ids, list(demand.file_sizes)) == (["/caf%c3%a9.mp4"], [5])
    assert added(demand, requests_on(2, file="/café.mp4")).learning.requests == 3


def test_a_demand_of_the_first_format_keeps_its_spellings():
    arrays = dict(np.load(CASES / "demand-format-1.npz", allow_pickle=False))
    for name in ("file_ids", "log.file_ids"):
        text = arrays[name].tobytes().replace(b'"film"', b'"/a%20b.mp4?token=1"')
        arrays[name] = np.frombuffer(text, dtype=np.uint8)
    demand = added(from_arrays(arrays), requests_on(11, file="/a b.mp4"))
    assert (demand.file_ids, demand.learning.requests) == (["/a%20b.mp4?token=1", "news"], 3)


@pytest.mark.parametrize(
    ("key", "contents"), [("pinned", ["/a%20b"]), ("current", ["/a%20b"]), ("banned", ["/c"])]
)
def test_a_constraint_matches_another_spelling_and_gives_its_own(key, contents):
    log = log_of(
        "user site file", (0, "u", "a", "/a b"), (0, "u", "a", "/a b"), (0, "u", "a", "/c")
    )
    constraints = {key: table("site file", ("a", "/a%20b"))}
    problem = load_problem({"demand": {"log": log}, "cache_size": 1, "constraints": constraints})
    assert (solve(problem).contents("a"), codes(problem)) == (contents, [])
