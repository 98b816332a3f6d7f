import pytest

from tests.support.access import FULL_KEY, LIMITS, Tour


@pytest.fixture(scope="session")
def keyed(stack_factory, tmp_path_factory):
    """A whole service with a key, low limits and every line logged."""
    uploads = tmp_path_factory.mktemp("uploads")
    options = {"api_keys": (FULL_KEY,), "log_level": "debug", "upload_dir": uploads}
    with stack_factory(**options, **LIMITS) as stack:
        yield stack


@pytest.fixture(scope="module")
def tour(keyed):
    return Tour(keyed)
