"""schemathesis against every route: no 500, and no answer that the schema doesn't describe.

CELLCACHE_TEST_FUZZ_EXAMPLES=300 makes a long run of it.
"""

import json
import os
from contextlib import closing

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from cellcache.service.jobs.broker import Broker
from tests.support.access import FULL_KEY, ExampleCalls, bearer, operations_of
from tests.support.openapi import SCHEMA_PATH
from tests.support.waiting import WAIT_LIMIT_S

EXAMPLES = int(os.environ.get("CELLCACHE_TEST_FUZZ_EXAMPLES", "6"))
CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_headers_conformance,
    checks.response_schema_conformance,
]
OPERATIONS = operations_of(json.loads(SCHEMA_PATH.read_text()))
REPLACING_THE_INPUTS = ("put_network", "put_demand", "add_demand_log")


def run_order(name):
    """Reads first and deletions last, so that each operation finds the examples' data intact."""
    return {"GET": 0, "DELETE": 2}.get(OPERATIONS[name].method, 1), name in REPLACING_THE_INPUTS


@pytest.fixture(scope="module")
def example_calls(keyed):
    """Pauses the worker, because any of the random jobs might run for minutes."""
    example_calls = ExampleCalls(keyed)
    keyed.pause("worker")
    with closing(Broker(keyed.settings)) as broker:
        # With no live worker, /readyz would answer 503, which counts as a failure here.
        broker.announce_worker("stand-in", valid_for_s=24 * 3600)
        yield example_calls
        broker.withdraw_worker("stand-in")
    keyed.query("UPDATE schedules SET next_run_at = NULL")
    keyed.query("UPDATE jobs SET state = 'cancelled', finished_at = now() WHERE state = 'queued'")
    keyed.resume("worker")


@pytest.fixture(scope="module")
def schema(keyed):
    return schemathesis.openapi.from_dict(keyed.client.get("/openapi.json").json())


def test_the_examples_run_and_are_answered_as_described(example_calls, schema):
    assert example_calls.answers.keys() >= {name for name in OPERATIONS if OPERATIONS[name].example}
    reads = {
        name: example_calls.call(name) for name in OPERATIONS if OPERATIONS[name].method == "GET"
    }
    for name, answer in (example_calls.answers | reads).items():
        assert answer.is_success, (name, answer.text)
        schema.find_operation_by_id(name).validate_response(answer)


@pytest.mark.timeout(0)
@pytest.mark.parametrize("name", sorted(OPERATIONS, key=run_order))
def test_any_request_gets_a_documented_answer(example_calls, schema, name):
    operation = schema.find_operation_by_id(name)
    known = example_calls.parameters(OPERATIONS[name])
    example = example_calls.example(name)
    valid, invalid = (operation.as_strategy(generation_mode=mode) for mode in GenerationMode)

    @settings(
        max_examples=EXAMPLES, phases=[Phase.generate], suppress_health_check=list(HealthCheck)
    )
    @given(valid | invalid, st.randoms(use_true_random=False))
    def check(case, random):
        # Random ids lead only to 404, and a wholly random document rarely passes the first check.
        for key in case.path_parameters or ():
            if random.random() < 0.85:
                case.path_parameters[key] = known[key]
        if example and isinstance(case.body, dict) and case.media_type == "application/json":
            case.body |= {key: value for key, value in example.items() if random.random() < 0.7}
        headers = bearer(FULL_KEY)
        case.call_and_validate(
            base_url=example_calls.stack.url, headers=headers, checks=CHECKS, timeout=WAIT_LIMIT_S
        )

    check()
