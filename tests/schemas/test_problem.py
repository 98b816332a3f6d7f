import json
import math

import pytest

from cellcache.documents import parse, read_json
from cellcache.planning.load import load_problem
from cellcache.schemas.problem import ProblemDocument
from tests.support.documents import refusal, two_sites

HEXAGONS = {"layout": "hexagonal", "cell_radius_m": 40}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cache_sise": 1}, "cache_sise: is not a known key; did you mean `cache_size`?"),
        ({"solver": {"zzz": 1}}, "solver.zzz: is not a known key; the keys here are method, "),
        ({"solver": {"<b>[": 1}}, "solver.<b>[: is not a known key"),
        ({"cache_size": -1}, "cache_size: should be greater than or equal to 0, not -1"),
        ({"cache_size": True}, "cache_size: should be a number, not true"),
        (
            {"objective": {"metric": "speed"}},
            "objective.metric: should be 'rate', 'success', 'hit' or",
        ),
        ({"network": 3}, "network: should be an object or, over HTTP, the name of a stored one"),
        ({"network": {}}, "network: needs the key 'layout'"),
        ({"network": {"layout": "grid"}}, "network: 'layout' should be one of 'hexagonal', "),
        ({"network": {"layout": "hexagonal"}}, "network.cell_radius_m: is missing"),
        (
            {"network": {"layout": "hexagonal", "cell_radius": 4}},
            "network.cell_radius: is not a known key; did you mean `cell_radius_m`?",
        ),
        ({"network": HEXAGONS | {"radio": []}}, "network.radio: should be an object"),
        (
            {"network": {"layout": "sites", "sites": [{"id": 1, "x_m": "far", "y_m": 0}]}},
            'network.sites[0].x_m: should be a number, not "far"',
        ),
        ({"demand": {"preferences": [[1], 2]}}, "demand.preferences[1]: should be an array, not 2"),
        ({"demand": {"locations": None}}, "demand: `locations` is missing: give "),
        ({"demand": {"log": "log.csv"}}, "demand: `preferences` can't go with `log`"),
        ({"demand": {"until": "2026-01-01"}}, "demand: `until` applies only to a `log`"),
        ({"demand": {"catalog": {"path": "a", "colums": {}}}}, "demand.catalog.colums: is not a"),
        ({"demand": {"users": ["a", ""]}}, "demand.users[1]: should not be empty"),
        ({"constraints": {"fill_budget": [1]}}, "constraints.fill_budget: should be a number, a"),
        ({"constraints": {"pinned": {"site": "a"}}}, "constraints.pinned.site: should be an array"),
    ],
)
def test_an_error_names_the_place_and_what_would_be_right(keys, message):
    assert refusal(parse, ProblemDocument, two_sites(**keys)).startswith(message)


@pytest.mark.parametrize("weight", [math.nan, math.inf, -math.inf])
def test_a_weight_that_json_cannot_hold_is_named_and_not_echoed(weight):
    document = two_sites({"preferences": [[1, 1, 1], [1, weight, 1]]})
    message = refusal(parse, ProblemDocument, document)
    assert message == "demand.preferences[1][1]: should be a finite number"


def test_an_optional_object_that_is_null_has_its_defaults():
    plain = two_sites() | {"network": HEXAGONS}
    plain = {key: plain[key] for key in ("network", "demand", "cache_size")}
    nulls = dict.fromkeys(["objective", "solver", "constraints"])
    nulls["network"] = HEXAGONS | {"radio": None}
    assert parse(ProblemDocument, plain | nulls) == parse(ProblemDocument, plain)


def test_a_parsed_document_survives_json():
    document = parse(ProblemDocument, two_sites(constraints={"fill_budget": 2, "pinned": "p.csv"}))
    assert parse(ProblemDocument, json.loads(document.model_dump_json())) == document


@pytest.mark.parametrize("key", ["network", "demand"])
def test_the_library_refuses_the_name_of_a_stored_part(key):
    message = refusal(load_problem, two_sites() | {key: "berlin"})
    assert message.startswith(f'{key}: "berlin" would name a stored {key}')


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_document_is_read_as_editors_save_it(tmp_path, encoding):
    (tmp_path / "p.json").write_text('{"a": "é"}', encoding=encoding)
    assert read_json(tmp_path / "p.json") == {"a": "é"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'{\n"a": }', "line 2, column 6: is not valid JSON"),
        (b'{"a": "\xe9"}', "should be a JSON document, saved as UTF-8"),
        (b'{"solver": {"seed": 1, "seed": 2}}', 'has the key "seed" twice'),
        (b"[" * 100_000, "should be a JSON document"),
    ],
    ids=["syntax", "encoding", "repeated key", "depth"],
)
def test_a_file_that_is_not_json_is_named(tmp_path, content, message):
    (tmp_path / "p.json").write_bytes(content)
    assert message in refusal(read_json, tmp_path / "p.json")
