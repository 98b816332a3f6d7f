import json
import re

import pytest

from cellcache.settings import Settings
from cellcache_api.app import create_app


@pytest.fixture(scope="module")
def schema():
    return create_app(Settings()).openapi()


def operations(schema):
    return [operation for methods in schema["paths"].values() for operation in methods.values()]


def test_operation_ids_are_unique_plain_names(schema):
    ids = [operation["operationId"] for operation in operations(schema)]
    assert len(ids) == len(set(ids))
    assert schema["paths"]["/v1/jobs"]["post"]["operationId"] == "submit_job"


def test_every_reference_leads_somewhere(schema):
    referred = set(re.findall(r'"#/components/schemas/([^"]+)"', json.dumps(schema)))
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
