import pytest

from tests.support.access import Tour


@pytest.fixture(scope="module")
def tour(keyed):
    return Tour(keyed)
