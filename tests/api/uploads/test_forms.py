import json

import pytest

from cellcache.errors import InputError
from cellcache.schemas.demand import DemandDocument
from cellcache.schemas.network import NetworkDocument
from cellcache.schemas.problem import ProblemDocument
from cellcache.settings import Settings
from cellcache_api.uploads.forms import Form, Part

ROOTS = {NetworkDocument: "network", DemandDocument: "demand", ProblemDocument: ""}
SOLE_TABLES = {NetworkDocument: "sites", DemandDocument: "log", ProblemDocument: ""}
CSV = "a,b\n1,2\n"


@pytest.fixture
def read(tmp_path):
    """Each part is (name, content) or (name, content, filename)."""

    def read(model, *given):
        parts = []
        for number, (name, content, *filename) in enumerate(given):
            path = tmp_path / str(number)
            path.write_text(content if isinstance(content, str) else json.dumps(content))
            parts.append(Part(path=path, name=name, filename=filename[0] if filename else None))
        data, paths = Form(model, ROOTS[model], Settings(), SOLE_TABLES[model]).read(parts)
        return data, {name: path.read_text() for name, path in paths.items()}

    return read


@pytest.mark.parametrize(
    "parts",
    [
        [("log", CSV, "day.csv"), ("document", {"log": {"columns": {"user": "imsi"}}})],
        [("log", CSV, "day.csv"), ("demand", {"log": {"columns": {"user": "imsi"}}}, "d.json")],
        [("log", CSV, "day.csv"), ("columns", {"user": "imsi"})],
        [("log", CSV, "day.csv"), ("columns", {"log": {"user": "imsi"}})],
        [("file", CSV, "day.csv"), ("columns", {"user": "imsi"})],
        [("upload", CSV, "day.csv"), ("options", {"columns": {"user": "imsi"}})],
        [("log", CSV, "day.csv"), ("options", {"columns": {"user": "imsi"}})],
        [("log", CSV, "day.csv"), ("log.columns.user", "imsi"), ("until", ""), ("catalog", "")],
        [("log", CSV, "day.csv"), ("settings", {"log": "other.csv"}), ("columns.user", "imsi")],
        [
            ("file", CSV, "day.csv"),
            ("file", {"log": {"path": "../logs/day.csv", "columns": {"user": "imsi"}}}, "d.json"),
        ],
    ],
)
def test_the_ways_to_send_a_file_with_its_options_agree(read, parts):
    assert read(DemandDocument, *parts) == (
        {"log": {"path": "day.csv", "columns": {"user": "imsi"}}},
        {"day.csv": CSV},
    )


def test_fields_find_their_places_in_a_problem(read):
    data, _ = read(
        ProblemDocument,
        ("network", "2024"),
        ("demand", "monday@2"),
        ("cache_size", "10"),
        ("metric", "hit"),
        ("solver.seed", "3"),
        ("solver", {"gap": 0.01}),
        ("fill_budget", "4"),
        ("pinned", CSV),
    )
    assert data == {
        "network": "2024",
        "demand": "monday@2",
        "cache_size": 10,
        "objective": {"metric": "hit"},
        "solver": {"seed": 3, "gap": 0.01},
        "constraints": {"fill_budget": 4, "pinned": {"path": "constraints.pinned"}},
    }


def test_files_of_one_name_stay_apart(read):
    data, files = read(DemandDocument, ("preferences", "p", "blob"), ("locations", "l", "blob"))
    assert {key: files[table["path"]] for key, table in data.items()} == {
        "preferences": "p",
        "locations": "l",
    }


def test_a_lone_file_is_the_routes_main_table_unless_the_document_names_it(read):
    data, _ = read(NetworkDocument, ("file", CSV, "export.csv"), ("neighbors", "2"))
    assert data == {"sites": {"path": "export.csv"}, "neighbors": 2}
    data, _ = read(DemandDocument, ("file", CSV, "a.csv"), ("document", {"preferences": "a.csv"}))
    assert data == {"preferences": {"path": "a.csv"}}
    with pytest.raises(InputError, match="did you mean `preferences`"):
        read(DemandDocument, ("preference", CSV, "a.csv"))


def test_parts_called_files_may_be_a_demands_tables_with_columns_for_each(read):
    data, _ = read(
        DemandDocument,
        ("files", CSV, "preferences.csv"),
        ("files", CSV, "locations.csv"),
        ("columns", {"preferences": {"user": "who"}, "locations": {"site": "where"}}),
    )
    assert data == {
        "preferences": {"path": "preferences.csv", "columns": {"user": "who"}},
        "locations": {"path": "locations.csv", "columns": {"site": "where"}},
    }


def test_a_file_name_may_say_which_table_it_is(read):
    area = {"type": "Polygon", "coordinates": []}
    data, _ = read(NetworkDocument, ("files", CSV, "Sites.csv"), ("files", area, "boundary.json"))
    assert data == {"sites": {"path": "Sites.csv"}, "boundary": {"path": "boundary.json"}}


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([("preference", CSV, "p.csv")], "preference: .* did you mean `preferences`"),
        ([("colour", "red")], "colour: is not a known part"),
        ([("catalog", CSV, "a.csv"), ("catalog", CSV, "b.csv")], "catalog: is given twice"),
        ([("log", CSV, "a.csv"), ("demand", {"log": {"user": []}})], "log: is given twice"),
        ([("sites", CSV, "a.csv"), ("network", "town")], "network: is given twice"),
        ([("seed", "2"), ("document", {"solver": {"seed": 1}})], "solver.seed: is given twice"),
        ([("document", "{oops")], "document, line 1, column 2"),
        ([("document", '{"cache_size": 1, "cache_size": 2}')], 'key "cache_size" twice'),
        ([("document", [1])], "document: should be a JSON object"),
    ],
)
def test_no_part_is_silently_dropped(read, parts, message):
    with pytest.raises(InputError, match=message):
        read(ProblemDocument, *parts)


NORTH, SOUTH = ("log", "n\n1", "logs/north/access.log"), ("log", "s\n1", "logs/south/access.log")


@pytest.mark.parametrize(
    "log",
    [
        "logs/{site}/access.log*",
        {"path": "logs", "drop_query": ["s"]},
        ["logs/north/access.log", {"path": "logs/south/*", "site": "south"}],
    ],
)
def test_a_logs_sources_match_the_names_of_uploads(read, log):
    uploads = {"logs/north/access.log": "n\n1", "logs/south/access.log": "s\n1"}
    assert read(DemandDocument, ("document", {"log": log}), NORTH, SOUTH) == ({"log": log}, uploads)


def test_several_log_parts_share_their_options(read):
    data, uploads = read(DemandDocument, ("log", "1\n1", "a"), ("log", "2\n2", "a"), ("site", "A"))
    assert data == {"log": [{"site": "A", "path": "a"}, {"site": "A", "path": "a (2)"}]}
    assert uploads == {"a": "1\n1", "a (2)": "2\n2"}


def test_a_site_pattern_needs_uploads_with_their_folders(read):
    with pytest.raises(InputError, match="with its folders"):
        read(DemandDocument, ("document", {"log": "{site}/access.log"}), ("log", CSV, "access.log"))
