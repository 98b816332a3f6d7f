import re
from pathlib import Path

import pytest

from cellcache_api import console

STATIC = Path(console.__file__).with_name("static")


def test_the_page_may_run_only_the_services_own_scripts(stack):
    policy = stack.client.get("/").headers["content-security-policy"].split("; ")
    assert {"default-src 'none'", "script-src 'self'", "style-src 'self'"} <= set(policy)
    assert {"connect-src 'self'", "frame-ancestors 'none'"} <= set(policy)


def test_a_module_is_sent_again_only_when_it_has_changed(stack):
    first = stack.client.get("/console/main.js")
    assert first.headers["content-type"].startswith("text/javascript")
    assert first.headers["cache-control"] == "no-cache"
    again = stack.client.get("/console/main.js", headers={"If-None-Match": first.headers["etag"]})
    assert again.status_code == 304


@pytest.mark.parametrize("path", ["%2e%2e/routes.py", "examples/%2e%2e/LICENSE", "core", "%00"])
def test_nothing_but_its_own_files_is_served(stack, path):
    assert stack.client.get(f"/console/{path}").status_code == 404


def test_no_module_writes_markup():
    modules = [path for path in STATIC.rglob("*.js") if "vendor" not in path.parts]
    sinks = re.compile(r"(inner|outer|Adjacent)HTML|document\.write|bind(Tooltip|Popup)")
    assert modules
    assert [path.name for path in modules if sinks.search(path.read_text())] == []
