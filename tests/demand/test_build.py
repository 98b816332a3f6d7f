import io
import math

import numpy as np
import pytest

from cellcache.demand.serialization import from_arrays, to_arrays
from cellcache.demand.summary import summarize
from cellcache.errors import CellcacheError
from cellcache.readers.sources import local_files
from tests.support.documents import codes, demand_of, refusal, requests_of, table

PREFERENCES = table(
    "user file weight", ("ann", "x", 2), ("bob", "y", 4), ("ann", "y", 1), ("ann", "x", 1)
)
LOCATIONS = table("user site weight", ("bob", "1", 5), ("ann", "0", 1), ("ann", "1", 1))
DENSE = {"users": ["ann", "bob"], "files": ["x", "y"], "preferences": [[3, 1], [0, 4]]}
EXPECTED = {
    ("ann", "0", "x"): 3 / 16,
    ("ann", "1", "x"): 3 / 16,
    ("ann", "0", "y"): 1 / 16,
    ("ann", "1", "y"): 1 / 16,
    ("bob", "1", "y"): 8 / 16,
}


@pytest.mark.parametrize(
    "keys",
    [
        {"preferences": PREFERENCES, "locations": LOCATIONS},
        DENSE | {"locations": [[1, 1], [0, 5]]},
        DENSE | {"locations": LOCATIONS},
        {"preferences": PREFERENCES, "locations": [[0, 5], [1, 1]], "users": ["bob", "ann"]},
    ],
    ids=["tables", "arrays", "array and table", "table and array"],
)
def test_every_form_gives_the_same_requests(keys):
    demand = demand_of(**keys)
    assert requests_of(demand) == pytest.approx(EXPECTED)
    assert demand.profiles.indices.dtype == demand.visits.site.dtype == np.int32
    assert not demand.warnings


def test_unnamed_rows_follow_a_tables_users_with_a_warning():
    demand = demand_of(preferences=PREFERENCES, locations=[[1, 1], [0, 5]])
    assert requests_of(demand) == pytest.approx(EXPECTED)
    assert codes(demand) == ["users_by_order"]


def test_unnamed_rows_are_the_users_of_those_numbers():
    preferences = table("user file weight", (1, "y", 1), (0, "x", 1))
    demand = demand_of(preferences=preferences, locations=[[1, 0], [0, 1]])
    assert requests_of(demand) == {("0", "0", "x"): 0.5, ("1", "1", "y"): 0.5}


def test_files_are_read_and_their_columns_reported(tmp_path):
    (tmp_path / "plays.csv").write_text("userID,item,count\nann,x,3\nann,y,1\nbob,y,4\n")
    demand = demand_of(local_files(tmp_path), preferences="plays.csv", locations=LOCATIONS)
    assert requests_of(demand) == pytest.approx(EXPECTED)
    taken = {"user": "userID", "file": "item", "weight": "count"}
    assert demand.columns == {"demand.preferences": taken}


@pytest.mark.parametrize("activity", [[3, 1], table("user weight", ("bob", 1), ("ann", 3))])
def test_activity_replaces_the_sum_of_preferences(activity):
    assert list(demand_of(**DENSE, locations=LOCATIONS, activity=activity).activity) == [0.75, 0.25]


def test_activity_may_leave_users_out_but_not_all():
    demand = demand_of(**DENSE, locations=LOCATIONS, activity=table("user weight", ("bob", 2)))
    assert (list(demand.activity), codes(demand)) == ([0, 1], ["users_without_activity"])
    assert "is 0 or absent" in refusal(demand_of, **DENSE, locations=LOCATIONS, activity=[0, 0])


@pytest.mark.parametrize("scale", [1e-320, 1e-12, 4e307])
def test_only_the_ratios_of_weights_matter(scale):
    preferences = DENSE | {"preferences": [[3 * scale, scale], [0, 4 * scale]]}
    assert requests_of(demand_of(**preferences, locations=LOCATIONS)) == pytest.approx(EXPECTED)


@pytest.mark.parametrize("weight", [math.nan, math.inf, -1, None])
def test_a_bad_weight_in_a_table_is_named(weight):
    preferences = table("user file weight", ("ann", "x", 1), ("bob", "x", weight))
    message = refusal(demand_of, preferences=preferences, locations=LOCATIONS)
    assert message.startswith("demand.preferences.weight[1]: ")


def test_users_without_preferences_or_location_are_counted_and_left_out():
    demand = demand_of(
        users=["ann", "idle", "lost", "gone", "bob"],
        files=["x", "y"],
        preferences=[[3, 1], [0, 0], [1, 1], [1, 1], [0, 4]],
        locations=[[1, 1], [1, 0], [0, 0], [0, 0], [0, 5]],
        bandwidth_mhz=[1, 2, 3, 4, 5],
    )
    assert requests_of(demand) == pytest.approx(EXPECTED)
    assert list(demand.bandwidth_mhz) == [1, 5]
    assert [notice.message for notice in demand.warnings] == [
        "Left out 1 user with no preferences.",
        "Left out 2 users with no location.",
    ]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"preferences": [[1, 2], [3]]}, "preferences[1]: has 1 weight, but the first row has 2"),
        ({"preferences": [[]]}, "demand.preferences: is empty"),
        ({"preferences": [[1, 2]] * 3}, "locations: is 2 x 1, but demand.preferences is 3 x 2"),
        ({"activity": [1, 2, 3]}, "activity: is 3 long, but demand.preferences is 2 x 3"),
        ({"backhaul_mbps": [1]}, "backhaul_mbps: is 1 long, but demand.preferences is 2 x 3"),
        ({"users": ["a"]}, "preferences: is 2 x 3, but demand.users names 1 user"),
        ({"files": ["a", "b"]}, "preferences: is 2 x 3, but demand.files names 2 files"),
        ({"users": [7, "7"]}, 'demand.users[1]: "7" is named twice'),
        ({"users": ["c", "d"], "locations": LOCATIONS}, "no user has both a preference and a"),
    ],
)
def test_shapes_that_do_not_fit_are_both_named(keys, message):
    fitting = {"preferences": [[1, 2, 3], [4, 5, 6]], "locations": [[1], [1]]}
    assert message in refusal(demand_of, **fitting | keys)


def test_links_may_be_tables_that_list_some_users():
    demand = demand_of(
        preferences=PREFERENCES,
        locations=LOCATIONS,
        bandwidth_mhz=table("user bandwidth_mhz", ("bob", 10), ("ann", 20), ("other", 1)),
        backhaul_mbps=table("user backhaul_mbps", ("bob", 2)),
    )
    assert list(demand.bandwidth_mhz) == [20, 10]
    np.testing.assert_equal(demand.backhaul_mbps, [np.nan, 2])
    assert codes(demand) == ["users_without_link_setting"]


@pytest.mark.parametrize(("second", "message"), [(0, "greater than 0"), (2, "second, different")])
def test_a_link_needs_one_positive_value(second, message):
    links = table("user bandwidth_mhz", ("bob", 1), ("bob", second))
    assert message in refusal(demand_of, **DENSE, locations=LOCATIONS, bandwidth_mhz=links)


def test_the_catalog_gives_sizes_and_urls_and_adds_its_own_files():
    catalog = table("file size url", ("new", 9, None), ("y", 2, "http://a/y"), ("x", 1, None))
    demand = demand_of(**DENSE, locations=LOCATIONS, catalog=catalog)
    assert demand.file_ids == ["x", "y", "new"]
    assert list(demand.file_sizes) == [1, 2, 9]
    assert demand.file_urls == [None, "http://a/y", None]


def test_a_catalog_without_sizes_may_lack_files():
    demand = demand_of(**DENSE, locations=LOCATIONS, catalog=table("file url", ("y", "http://a/y")))
    assert (demand.file_sizes, demand.file_urls) == (None, [None, "http://a/y"])
    assert codes(demand) == ["files_not_in_catalog"]


def test_a_file_that_nobody_wants_needs_no_size():
    demand = demand_of(preferences=[[0, 1]], locations=[[1]], catalog=table("file size", (1, 5)))
    assert requests_of(demand) == {("0", "0", "1"): 1}
    assert list(demand.file_sizes) == [5]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("x", 1)], 'has no size for 1 file that users want: "y"'),
        ([("x", 1), ("y", None)], 'has no size for 1 file that users want: "y"'),
        ([("x", 1), ("y", 0)], "greater than 0"),
        ([("x", 1e308), ("y", 1e308)], "at most 1e+18"),
        ([("x", 1), ("y", 1), ("x", 2)], 'lists "x" again with other values'),
    ],
)
def test_a_wanted_file_needs_one_positive_size(rows, message):
    catalog = table("file size", *rows)
    assert message in refusal(demand_of, **DENSE, locations=LOCATIONS, catalog=catalog)


def test_a_demand_is_the_same_after_storage_without_pickle():
    demand = demand_of(
        **DENSE | {"users": ["007", "é\n"]},
        locations=[[1, 1], [0, 5]],
        catalog=table("file size url", ("x", 1, None), ("y", 2, "u")),
        backhaul_mbps=table("user backhaul_mbps", ("007", 2)),
    )
    np.savez(saved := io.BytesIO(), **to_arrays(demand))
    again = from_arrays(np.load(io.BytesIO(saved.getvalue()), allow_pickle=False))
    assert requests_of(again) == requests_of(demand)
    for name in vars(demand).keys() - {"profiles", "logged", "visits"}:
        np.testing.assert_equal(getattr(again, name), getattr(demand, name))


def test_a_demand_in_a_later_format_is_refused():
    with pytest.raises(CellcacheError, match="newer cellcache"):
        from_arrays({"header": np.frombuffer(b'{"format": 3}', dtype=np.uint8)})


@pytest.mark.parametrize(
    ("preferences", "locations", "outlook", "reason"),
    [
        ([[1, 0], [0, 1]], [[1, 0], [0, 1]], "likely", "keep to their own cells"),
        ([[2, 1], [1, 2]], [[1, 0], [0, 1]], "possible", "tastes overlap"),
        ([[1, 0], [0, 1]], [[1, 1], [1, 1]], "unlikely", "every cell sees the same mix"),
        ([[2, 1], [2, 1]], [[1, 0], [0, 1]], "unlikely", "it can help the worst served"),
        ([[2, 1], [2, 1]], [[1, 1], [1, 1]], "unlikely", "too alike for it to help the worst"),
    ],
)
def test_the_summary_follows_the_papers_conditions(preferences, locations, outlook, reason):
    summary = summarize(demand_of(preferences=preferences, locations=locations))
    assert summary.outlook == outlook
    assert reason in summary.verdict


def test_the_summary_counts_and_measures():
    summary = summarize(demand_of(preferences=PREFERENCES, locations=LOCATIONS))
    assert (summary.users, summary.files, summary.sites, summary.preferences) == (2, 2, 2, 3)
    assert summary.mean_similarity == pytest.approx(1 / math.sqrt(10))
    assert summary.popularity_skew == pytest.approx(math.log2(5 / 3))
    assert (summary.activity_skew, summary.home_share) == (0, 0.75)
