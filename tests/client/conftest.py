import pytest

from cellcache.client import Client
from tests.support.waiting import WAIT_LIMIT_S


@pytest.fixture(scope="session")
def client(stack):
    with Client(stack.url, timeout_s=WAIT_LIMIT_S) as opened:
        yield opened
