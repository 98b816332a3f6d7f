import gzip
import json
from uuid import uuid4

import pytest

from tests.support.data import CASES
from tests.support.service import problem_in, quick_problem

GOOD = json.dumps(quick_problem())
FORM = {"Content-Type": "multipart/form-data; boundary=b"}
PART = b'--b\r\nContent-Disposition: form-data; name="document"\r\n\r\n' + GOOD.encode()


def replacing(old, new):
    assert old in GOOD
    return GOOD.replace(old, new, 1).encode()


def with_demand(**changes):
    return json.dumps(quick_problem(demand=quick_problem()["demand"] | changes)).encode()


BAD_BODIES = {
    "NaN": (replacing("0.25", "NaN"), "demand.preferences[0][1]"),
    "infinity": (replacing("0.38", "-Infinity"), "demand.preferences[1][1]"),
    "huge float": (replacing("0.25", "1e999"), "demand.preferences[0][1]"),
    "huge integer": (replacing("0.25", "9" * 400), "demand.preferences[0][1]"),
    "too many digits": (replacing("0.25", "9" * 5000), "body"),
    "negative": (replacing("0.25", "-1"), "demand.preferences[0][1]"),
    "NUL": (with_demand(users=["a", "b\0"]), "demand.users[1]"),
    "NUL in a key": (replacing('"layout"', r'"lay\u0000out"'), "network"),
    "half a surrogate": (with_demand(files=["a", "b", "\ud800"]), "demand.files[2]"),
    "unknown key": (replacing("cache_size", "cachesize"), "cachesize"),
    "not JSON": (b'{"network":\n  oops}', "body, line 2, column 3"),
    "not text": (b"\x80\x81\x82", "body"),
    "empty": (b"", "body"),
    "not an object": (b"[1]", "document"),
    "deep": (b'{"demand":' + b"[" * 40 + b"]" * 40 + b"}", "demand"),
    "too deep for the parser": (b"[" * 100_000, "body"),
    "unknown name": (json.dumps(quick_problem(network="nowhere")).encode(), "network"),
}


@pytest.mark.parametrize(("body", "place"), BAD_BODIES.values(), ids=BAD_BODIES)
def test_a_bad_document_is_refused_by_place(stack, body, place):
    problem = problem_in(stack.client.post("/v1/jobs", content=body), 422)
    assert problem["place"] == place
    assert problem["detail"].startswith(place)


@pytest.mark.parametrize(
    ("headers", "body", "status", "words"),
    [
        ({"Content-Encoding": "gzip"}, GOOD.encode(), 422, "not valid gzip"),
        ({"Content-Encoding": "gzip"}, gzip.compress(GOOD.encode(), mtime=0)[:-4], 422, "ends"),
        ({"Content-Encoding": "br"}, b"", 415, "gzip"),
        ({"Content-Type": "multipart/form-data"}, PART, 422, "boundary"),
        (FORM, PART, 422, "closing boundary"),
        (FORM, b"--b\r\n\r\nx\r\n--b--", 422, "needs a name"),
        (FORM, (PART + b"\r\n") * 10_001 + b"--b--", 413, "10,000 parts"),
    ],
    ids=range(7),
)
def test_a_broken_body_is_refused_with_its_cause(stack, headers, body, status, words):
    response = stack.client.post("/v1/jobs", content=body, headers=headers)
    assert words in problem_in(response, status)["detail"]


@pytest.mark.parametrize("as_form", [False, True])
def test_a_path_in_a_request_is_never_opened(stack, as_form):
    readable = CASES / "irregular-policy.csv"
    document = quick_problem(constraints={"previous": str(readable)})
    body = {"files": {"document": json.dumps(document)}} if as_form else {"json": document}
    assert "no such upload" in problem_in(stack.client.post("/v1/jobs", **body), 422)["detail"]


@pytest.mark.parametrize(
    ("path", "status", "place"),
    [
        (f"/v1/jobs/{uuid4()}", 404, None),
        (f"/v1/jobs/{uuid4()}/history", 404, None),
        (f"/v1/policies/{uuid4()}", 404, None),
        (f"/v1/policies/{uuid4()}/placement", 404, None),
        ("/v1/jobs/nothing", 404, None),
        ("/v1/networks/nothing", 404, None),
        ("/v1/nothing", 404, None),
        (f"/v1/jobs/{uuid4()}/cancel", 405, None),
        (f"/v1/jobs/{uuid4()}?wait=nan", 422, "wait"),
        ("/v1/jobs?status=done", 422, "status"),
        ("/v1/jobs?network=a%00", 422, "network"),
        (f"/v1/jobs?cursor={10**30}", 422, "cursor"),
        (f"/v1/demands/a?version={10**30}", 422, "version"),
        ("/v1/demands/a%00", 422, "name"),
    ],
    ids=range(14),
)
def test_every_error_of_a_read_is_a_problem_document(stack, path, status, place):
    assert problem_in(stack.client.get(path), status).get("place") == place
