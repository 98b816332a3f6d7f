"""Describing stored networks. `network_documents` stores and loads them."""

from cellcache.schemas.stored import ListedNetwork, StoredNetwork
from cellcache.service.db.rows.inputs import NetworkVersionRow
from cellcache.service.inputs.versions import common_fields


def describe_network(row: NetworkVersionRow) -> StoredNetwork:
    return StoredNetwork.model_validate(row.description | common_fields(row))


def outline_network(row: NetworkVersionRow) -> ListedNetwork:
    return ListedNetwork(**common_fields(row), layout=row.layout, mast_count=row.mast_count)
