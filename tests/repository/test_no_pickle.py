"""Nothing that cellcache stores, sends or reads may be able to run code."""

import ast
from pathlib import Path

import pytest

from cellcache.service.jobs.broker import open_celery
from cellcache.settings import Settings

ROOT = Path(__file__).parents[2]
UNSAFE_NAMES = {"pickle", "_pickle", "cloudpickle", "dill", "joblib", "marshal", "shelve"}
UNSAFE_NAMES |= {"PickleType", "read_pickle", "to_pickle"}


def unsafe_lines(source):
    def is_unsafe(node):
        if isinstance(node, ast.keyword):
            return node.arg == "allow_pickle" and ast.unparse(node.value) != "False"
        if isinstance(node, ast.Constant):
            return node.value in ("pickle", "application/x-python-serialize")
        names = [getattr(node, field, None) for field in ("name", "module", "attr")]
        return any(
            name.partition(".")[0] in UNSAFE_NAMES for name in names if isinstance(name, str)
        )

    return [node.lineno for node in ast.walk(ast.parse(source)) if is_unsafe(node)]


@pytest.mark.parametrize(
    "source",
    ["import os, pickle", "from dill import loads", "load(f, allow_pickle=True)", "f(x='pickle')"],
)
def test_the_check_finds_each_way_of_using_it(source):
    assert unsafe_lines(source) == [1]


def test_the_source_uses_no_pickle():
    folders = ("shared", "services", "migrations")
    paths = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    assert paths
    assert {path: lines for path in paths if (lines := unsafe_lines(path.read_text()))} == {}


def test_workers_take_only_json_messages():
    with open_celery(Settings(redis_url="redis://127.0.0.1")) as app:
        assert (app.conf.task_serializer, app.conf.accept_content) == ("json", ["json"])
