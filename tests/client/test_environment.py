import pytest

from cellcache.client import Client, ServiceError
from tests.support.access import FULL_KEY
from tests.support.proxy import dead_url


def test_address_and_key_come_from_the_environment_but_a_proxy_does_not(keyed, monkeypatch):
    monkeypatch.setenv("CELLCACHE_URL", f"{keyed.url}/")
    monkeypatch.setenv("CELLCACHE_KEY", f"{FULL_KEY}\n")
    with dead_url() as nowhere:
        monkeypatch.setenv("http_proxy", nowhere)
        monkeypatch.setenv("no_proxy", "")
        with Client(retry_s=0) as client:
            assert list(client.list_jobs(kind="none such")) == []
    with Client(key="another") as client, pytest.raises(ServiceError) as refused:
        client.get_network("north")
    assert refused.value.status == 401
