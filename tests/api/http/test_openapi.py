import difflib
import json
import re

import pytest

from tests.support.access import operations_of
from tests.support.openapi import SCHEMA_PATH, schema_text


@pytest.fixture(scope="module")
def text():
    return schema_text()


@pytest.fixture(scope="module")
def schema(text):
    return json.loads(text)


def operations(schema):
    return [operation for methods in schema["paths"].values() for operation in methods.values()]


def test_the_committed_schema_is_the_served_one(text):
    lines = (SCHEMA_PATH.read_text().splitlines(), text.splitlines())
    if change := list(difflib.unified_diff(*lines, "committed", "served", lineterm="")):
        remedy = "If this change breaks no program that uses the API, run `make openapi`."
        pytest.fail("\n".join([remedy, *change[:300]]), pytrace=False)


def test_operation_ids_are_unique_plain_names(schema):
    ids = [operation["operationId"] for operation in operations(schema)]
    assert len(ids) == len(set(ids))
    assert all(re.fullmatch("[a-z]+(_[a-z]+)+", each) for each in ids)
    assert schema["paths"]["/v1/jobs"]["post"]["operationId"] == "submit_job"


def test_every_operation_is_described_and_every_body_has_an_example(schema):
    for name, operation in operations_of(schema).items():
        assert operation.description.get("description"), name
        assert operation.example or "requestBody" not in operation.description, name


def test_every_measure_is_explained_or_named_with_its_unit(schema):
    unit = re.compile(r"_(s|seconds|days|m|km2|db|dbm|dbm_per_hz|mhz|mbps)$")
    bare = [
        f"{model}.{name}"
        for model, description in schema["components"]["schemas"].items()
        for name, field in description.get("properties", {}).items()
        if '"type": "number"' in json.dumps(field)
        and not (field.get("description") or unit.search(name))
    ]
    assert bare == []


def test_every_reference_leads_somewhere(schema, text):
    referred = set(re.findall(r'"#/components/schemas/([^"]+)"', text))
    assert {"ProblemDetails", "DemandDocument"} <= referred <= set(schema["components"]["schemas"])


def test_every_documented_error_is_a_problem_document(schema):
    media_types = {
        media_type
        for operation in operations(schema)
        for status, response in operation["responses"].items()
        if int(status) >= 400
        for media_type in response["content"]
    }
    assert media_types == {"application/problem+json"}
