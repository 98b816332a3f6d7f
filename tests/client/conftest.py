import pytest

from cellcache.client import Client


@pytest.fixture(scope="session")
def client(stack):
    with Client(stack.url) as opened:
        yield opened
