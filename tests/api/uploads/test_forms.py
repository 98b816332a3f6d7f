import json

import pytest

from cellcache.errors import InputError
from cellcache.schemas.demand import DemandDocument
from cellcache.schemas.network import NetworkDocument
from cellcache.schemas.problem import ProblemDocument
from cellcache.settings import Settings
from cellcache_api.uploads.forms import Form
from cellcache_api.uploads.parts import Part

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
        data, paths, _ = Form(model, ROOTS[model], Settings(), SOLE_TABLES[model]).read(parts)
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
        ([("catalog", CSV, "a.csv"), ("catalog", CSV, "b.csv")], "demand.catalog: is given twice"),
        ([("log", CSV, "a.log"), ("log.path", "{site}/a.log")], "a.log: .* with its folders"),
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


@pytest.mark.parametrize(
    ("names", "log", "sources"),
    [
        (["a", "a"], {"site": "n"}, [{"site": "n", "path": "a"}, {"site": "n", "path": "a (2)"}]),
        (["logs/n/a", "logs/s/a"], None, {"path": "logs"}),
        (["a", "b"], "logs/today", [{"path": "a"}, {"path": "b"}]),
        (["logs/n/a"], "logs/{site}/a*", "logs/{site}/a*"),
        (["n.log", "s.log"], "../logs/{site}.log", {"path": "{site}.log"}),
        (
            ["a", "b"],
            ["x/a", {"path": "b", "site": "s"}],
            [{"path": "a"}, {"path": "b", "site": "s"}],
        ),
    ],
)
def test_several_logs_are_matched_with_their_sources(read, names, log, sources):
    parts = [("log", str(number), name) for number, name in enumerate(names)]
    data, files = read(DemandDocument, *parts, ("document", {"log": log} if log else {}))
    assert data == {"log": sources}
    assert list(files.values()) == [content for _, content, _ in parts]


def test_a_logs_options_keep_their_text(read):
    options = [
        ("log.log_format", "[$time_local] $request"),
        ("site", "1e3"),
        ("log.keep_query", "w, h"),
        ("log.keep_query", "1"),
    ]
    data, _ = read(DemandDocument, ("log", CSV, "a"), *options)
    assert data["log"] == {
        "path": "a",
        "log_format": "[$time_local] $request",
        "site": "1e3",
        "keep_query": ["w", "h", "1"],
    }


def test_a_documents_pattern_finds_files_whatever_their_parts_are_called(read):
    parts = [("file", CSV, name) for name in ("a.log", "sizes.csv", "b.log")]
    document = {"log": "logs/*.log", "catalog": "sizes.csv"}
    data, files = read(DemandDocument, *parts, ("document", document))
    assert (data["log"], len(files)) == ({"path": "*.log"}, 3)


def test_a_source_may_name_a_part(read):
    parts = [(name, name, "access.log") for name in ("north", "south")]
    data, files = read(DemandDocument, *parts, ("document", {"log": ["south", "north"]}))
    assert [files[source["path"]] for source in data["log"]] == ["south", "north"]
