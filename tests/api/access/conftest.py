import pytest

from tests.support.access import ExampleCalls


@pytest.fixture(scope="module")
def example_calls(keyed):
    return ExampleCalls(keyed)
