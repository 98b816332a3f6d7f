"""Calls on stored networks and demands."""

from collections.abc import Iterator

from cellcache.client.connection import Connection, step
from cellcache.client.uploads import DocumentSource
from cellcache.schemas.demand import DemandDocument
from cellcache.schemas.network import NetworkDocument
from cellcache.schemas.stored import ListedNetwork, Page, StoredDemand, StoredNetwork


class InputCalls(Connection):
    def put_network(
        self, name: str, network: DocumentSource, *, idempotency_key: str | None = None
    ) -> StoredNetwork:
        """Store a new version of a network, such as `{"sites": "sites.csv"}`."""
        path, document = f"/v1/networks/{step(name)}", (network, NetworkDocument)
        return self._upload(StoredNetwork, "PUT", path, document, idempotency_key)

    def get_network(self, name: str, *, version: int | None = None) -> StoredNetwork:
        return self._get(StoredNetwork, f"/v1/networks/{step(name)}", version=version)

    def list_networks(self) -> Iterator[ListedNetwork]:
        """The newest version under each name."""
        return self._list(Page[ListedNetwork], "/v1/networks")

    def put_demand(
        self, name: str, demand: DocumentSource, *, idempotency_key: str | None = None
    ) -> StoredDemand:
        """Store a new version of a demand, such as `{"log": "requests.csv"}`."""
        path, document = f"/v1/demands/{step(name)}", (demand, DemandDocument)
        return self._upload(StoredDemand, "PUT", path, document, idempotency_key)

    def add_demand_log(
        self, name: str, demand: DocumentSource, *, idempotency_key: str | None = None
    ) -> StoredDemand:
        """Store a new version, from the newest one's history and `{"log": "today.csv"}`."""
        path, document = f"/v1/demands/{step(name)}/log", (demand, DemandDocument)
        return self._upload(StoredDemand, "POST", path, document, idempotency_key)

    def get_demand(self, name: str, *, version: int | None = None) -> StoredDemand:
        return self._get(StoredDemand, f"/v1/demands/{step(name)}", version=version)

    def list_demands(self) -> Iterator[StoredDemand]:
        """The newest version under each name."""
        return self._list(Page[StoredDemand], "/v1/demands")
