"""Describing stored networks. `network_documents` stores and loads them."""

from cellcache.schemas.stored import ListedNetwork, StoredNetwork
from cellcache.store.inputs.versions import common_fields
from cellcache.store.rows.inputs import NetworkVersionRow


def describe_network(row: NetworkVersionRow) -> StoredNetwork:
    return StoredNetwork.model_validate(row.description | common_fields(row))


def outline_network(row: NetworkVersionRow) -> ListedNetwork:
    return ListedNetwork(**common_fields(row), layout=row.layout, mast_count=row.mast_count)
