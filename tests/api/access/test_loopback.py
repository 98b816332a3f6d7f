"""What a service without keys refuses."""

import pytest

from cellcache_api.access.authentication import keyless_refusal
from tests.support.service import problem_in, quick_problem


def refusal(server="127.0.0.1", **headers):
    raw = [(name.replace("_", "-").encode(), value.encode()) for name, value in headers.items()]
    found = keyless_refusal({"headers": raw, "server": (server, 8000)})
    return found and found.code


@pytest.mark.parametrize("host", ["localhost:8000", "LOCALHOST", "127.0.0.1:8000", "[::1]:8000"])
def test_this_machines_names_are_answered(host):
    assert refusal(host=host) is None
    assert refusal(host=host, origin=f"http://{host}") is None


@pytest.mark.parametrize(
    "host",
    [
        "a.example",
        "localhost.a.example",
        "127.0.0.1.a.example",
        "a@localhost",
        "[::1",
        "localhost:x",
        "",
    ],
)
def test_any_other_host_is_refused(host):
    assert refusal(host=host) == "foreign_host"


@pytest.mark.parametrize(
    "origin", ["https://a.example:8000", "null", "http://localhost:3000", "http://localhost"]
)
def test_another_pages_origin_is_refused_even_on_this_machine(origin):
    assert refusal(host="localhost:8000", origin=origin) == "foreign_origin"


def test_a_request_through_a_proxy_or_another_interface_is_refused():
    assert refusal(host="localhost", x_forwarded_for="192.0.2.7") == "foreign_client"
    assert refusal(server="192.0.2.1", host="localhost") == "foreign_client"


def test_the_refusal_holds_for_every_path(stack):
    for path in ("/", "/healthz", "/openapi.json", "/v1/jobs", "/nothing"):
        problem_in(stack.client.get(path, headers={"Host": "a.example"}), 403)
    page = {"Origin": "https://a.example"}
    refused = problem_in(stack.client.post("/v1/jobs", json=quick_problem(), headers=page), 403)
    assert refused["place"] == "Origin"
