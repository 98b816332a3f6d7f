from datetime import timedelta

import numpy as np
import pytest

from cellcache.demand.build import add_log, remove_log
from cellcache.demand.serialization import from_arrays, to_arrays
from cellcache.demand.summary import summarize
from cellcache.network.build import build_network
from cellcache.planning.load import assemble, caches_of_log, load_problem
from cellcache.planning.solve import solve
from cellcache.readers.sources import local_files, no_files
from cellcache.schemas.demand import DemandDocument
from cellcache.schemas.problem import ProblemSettings
from tests.support.data import CASES
from tests.support.documents import codes, demand_of, refusal, requests_of, table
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
    for start in (60, -60, -400):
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


def responses(*rows):
    return log_of("user site file status bytes", *rows)


def problem_of(demand, cache_size):
    settings = ProblemSettings(cache_size=cache_size)
    return assemble(build_network(caches_of_log(demand)), demand, settings)


def sizes_of(demand, cache_size="1 GB"):
    problem = problem_of(demand, cache_size)
    return dict(zip(problem.demand.file_ids, problem.constraints.file_sizes, strict=True))


def test_a_users_consecutive_ranges_are_one_request_for_all_their_bytes():
    log = responses(
        (0, "ann", "a", "/film", 206, 1),
        (1, "ann", "a", "/sound", 206, 2),
        (2, "bob", "a", "/film", 206, 4),
        (3, "ann", "a", "/film", 206, 8),
        (4, "ann", "b", "/film", 206, 16),
        (5, "bob", "a", "/film", 200, 32),
        (6, "bob", "a", "/film", 206, 64),
        (1_000, "ann", "a", "/film", 206, 128),
        (5_000, "ann", "a", "/film", 206, 256),
    )
    stored = from_arrays(to_arrays(demand_of(log=log)))
    assert list(stored.history.log.bytes) == [1 + 8 + 128, 2, 4, 16, 32, 64, 256]


def test_without_users_each_files_worth_of_ranges_is_one_request():
    ranges = [(second, "a", "/film", 206, 25) for second in range(1, 13)]
    log = log_of("site file status bytes", (0, "a", "/film", 200, 100), *ranges)
    assert list(demand_of(log=log).history.log.bytes) == [100] * 4


def test_sites_stand_in_for_missing_users_also_beside_a_log_that_has_them():
    demand = demand_of(log=log_of("site file", (0, "a", "x"), (1, "b", "y"), (2, "a", "y")))
    assert (len(demand.user_ids), codes(demand)) == (2, ["no_users"])
    joined = added(demand, requests_on(1))
    assert len(joined.user_ids) == 3
    assert "No user is named for 3 of the 4 requests" in joined.warnings[0].message


def test_positions_without_users_get_one_user_for_each_site():
    sites = [{"id": "west", "x_m": 0, "y_m": 0}, {"id": "east", "x_m": 100, "y_m": 0}]
    log = log_of("x_m y_m file", (0, 10, 5, "x"), (1, 90, 5, "y"), (2, 20, 5, "x"))
    demand = {"log": log, "learning": {"model": "independent", "cell_shrinkage": 0}}
    network = {"layout": "sites", "sites": sites}
    problem = load_problem({"network": network, "demand": demand, "cache_size": 1})
    assert [key[1:] for key in requests_of(problem.demand)] == [("west", "x"), ("east", "y")]


def test_the_logs_sizes_count_only_beside_a_cache_size_with_a_unit():
    rows = (0, "u", "a", "/x", 200, 500), (1, "u", "a", "/y", 200, 70), (2, "u", "a", "/z", 304, 0)
    demand = demand_of(log=responses(*rows))
    assert summarize(demand).size_unit == "bytes"
    assert sizes_of(demand, 2) == {"/x": 1, "/y": 1, "/z": 1}
    assert sizes_of(demand) == {"/x": 500, "/y": 70}
    assert codes(problem_of(demand, "1 GB")) == ["files_without_size"]


def test_the_log_sizes_the_files_that_the_catalog_does_not():
    log = responses((0, "u", "a", "/x", 200, 500), (1, "u", "a", "/y", 200, 70))
    demand = from_arrays(to_arrays(demand_of(log=log, catalog=table("file size", ("/x", 9)))))
    assert sizes_of(demand) == {"/x": 9, "/y": 70}
    assert sizes_of(demand, 100) == {"/x": 9}
    assert codes(problem_of(demand, 100)) == ["files_without_size"]


def test_a_later_partial_response_shrinks_no_size_and_a_removed_log_takes_its_own_along():
    demand = demand_of(log=responses((0, "u", "a", "/a b", 200, 500)))
    for row in ((1, "v", "a", "/a b", 206, 20), (2, "v", "a", "/a b", 200, 30)):
        demand = added(demand, responses(row))
    demand = added(demand, requests_on(1, file="/a b"))
    assert sizes_of(demand) == {"/a b": 500}
    wrong = added(demand, responses((3, "v", "a", "http://wrong.example/a%20b", 200, 900)))
    assert (sizes_of(wrong), wrong.file_urls) == ({"/a b": 900}, ["/a%20b"])
    assert sizes_of(remove_log(wrong, wrong.history.logs[-1].id)) == {"/a b": 500}


@pytest.mark.parametrize("has_users", [True, False])
def test_a_download_counts_once_wherever_the_log_is_divided(has_users):
    rows = [(0, "v", "a", "/film", 200, 100), (1, "v", "a", "/other", 206, 100)]
    rows += [(40 * n, "u", "a", "/film", 206, 1) for n in range(1, 60)]
    rows += [(9_000, "u", "a", "/film", 206, 5)]
    for cut in (3, 55):
        first, second = responses(*rows[:cut]), responses(*rows[cut:])
        if not has_users:
            del first["user"], second["user"]
        demand = added(demand_of(log=first), second)
        assert list(demand.history.log.bytes) == [100, 100, 59, 5]
        assert [log.requests for log in demand.history.logs] == [3, 1]


def test_a_log_may_hold_nothing_but_the_end_of_a_download():
    first, second = (responses((time, "u", "a", "/film", 206, 8)) for time in (0, 1))
    demand = added(demand_of(log=first), second)
    assert list(demand.history.log.bytes) == [16]
    assert "added to this demand before" in refusal(added, demand, second)


@pytest.mark.parametrize(
    ("later", "size"),
    [
        (["a 200 900", "b 200 900", "c 200 900"], 900),
        (["a 200 900", "b 200 900", "c 200 900", "d 200 20"], 900),
        (["a 200 900", "b 200 900", "c 200 900", "d 200 3000"], 5000),
        (["a 200 900", "a 200 900", "a 200 900"], 5000),
        (["a 200 900", "b 200 600", "c 200 300"], 5000),
        (["a 206 900", "b 206 900", "c 206 900"], 5000),
    ],
)
def test_a_file_shrinks_once_three_users_have_received_all_of_it(later, size):
    demand = demand_of(log=responses((0, "u", "a", "/x", 200, 5000)))
    for time, (user, status, sent) in enumerate(map(str.split, later), start=1):
        demand = added(demand, responses((time, user, "a", "/x", int(status), int(sent))))
    assert sizes_of(demand) == {"/x": size}


def test_the_rules_for_ids_stay_as_the_first_log_set_them(tmp_path):
    def source(number, **options):
        text = f"time,user,site,url\n{day(number).isoformat()},u,a,/x?visit={number}\n"
        (tmp_path / "log.csv").write_text(text)
        return {"path": "log.csv", **options}

    files = local_files(tmp_path)
    stored = from_arrays(to_arrays(demand_of(files, log=source(0, drop_query=["visit"]))))
    assert add_log(stored, DemandDocument(log=source(1)), files).file_ids == ["/x"]
    other = DemandDocument(log=source(1, drop_query=["other"]))
    assert "is fixed" in refusal(add_log, stored, other, files)
