import inspect
import json
import subprocess
import sys
import typing
from pathlib import Path

import pytest
from pydantic import BaseModel, TypeAdapter

import cellcache.client
from cellcache.client import Client
from cellcache.schemas.schedules import RunResult

DOCS = Path(__file__).parents[2] / "docs"
METHODS = {name: each for name, each in inspect.getmembers(Client) if not name.startswith("_")}
UNWANTED = "numpy scipy numba polars cvxpy shapely pyproj matplotlib sqlalchemy fastapi celery"

WITHOUT_THE_REST = """
import sys
sys.modules.update(dict.fromkeys(sys.argv[3].split()))
from cellcache.client import Client
with Client(sys.argv[1]) as client:
    print(client.put_network(sys.argv[2], {"sites": "examples/files/sites.csv"}).mast_count)
"""


def test_it_uploads_where_the_numerical_stack_cannot_be_imported(stack):
    command = [sys.executable, "-c", WITHOUT_THE_REST, stack.url, "without-numpy", UNWANTED]
    ran = subprocess.run(command, cwd=DOCS.parent, capture_output=True, text=True)
    assert ran.stdout == "12\n", ran.stderr


def test_methods_are_named_for_operations():
    paths = json.loads((DOCS / "openapi.json").read_text())["paths"]
    operations = {each["operationId"] for path in paths.values() for each in path.values()}
    assert METHODS.keys() - operations == {"close", "wait", "get_csv"}


def test_every_type_that_a_method_returns_is_exported():
    returned = [typing.get_type_hints(method)["return"] for method in METHODS.values()]
    kinds = [kind for each in returned for kind in typing.get_args(each) or [each]]
    models = {kind.__name__ for kind in kinds if issubclass(kind, BaseModel)}
    assert "Manifest" in models
    assert models <= set(cellcache.client.__all__)


def test_the_manual_names_every_method():
    manual = (DOCS / "client.md").read_text()
    assert [name for name in METHODS if f"`{name}(" not in manual] == []


@pytest.mark.parametrize("key", ["decision", "metric", "layout"])
def test_answers_may_have_values_that_only_a_later_service_knows(key):
    answers = [RunResult, *(getattr(cellcache.client, name) for name in cellcache.client.__all__)]
    fields = [
        each.model_fields[key] for each in answers if key in getattr(each, "model_fields", ())
    ]
    assert fields
    for field in fields:
        assert TypeAdapter(field.annotation).validate_python("later") == "later"
