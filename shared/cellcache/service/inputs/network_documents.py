"""Storing a network as a document with its files inlined, and building it again."""

from dataclasses import replace
from uuid import UUID

from sqlalchemy.orm import Session

from cellcache.documents import parse
from cellcache.network.build import build_network
from cellcache.network.description import describe
from cellcache.network.network import Network
from cellcache.readers.sources import no_files
from cellcache.schemas.base import Notice
from cellcache.schemas.network import NetworkDocument
from cellcache.service.db.rows.inputs import NetworkVersionRow
from cellcache.service.inputs.versions import get_version, next_version


def save_network(session: Session, version_id: UUID, name: str | None, network: Network) -> None:
    document = network.to_document()
    row = NetworkVersionRow(
        id=version_id,
        name=name,
        version=next_version(session, NetworkVersionRow, name),
        warnings=network.warnings,
        columns=network.columns,
        layout=document["layout"],
        mast_count=len(network.site_ids),
        description=describe(network).model_dump(mode="json", exclude={"warnings", "columns"}),
        document=document,
        site_index=dict(network.site_index),
    )
    session.add(row)
    session.flush()


def load_network(session: Session, version_id: UUID | None) -> Network:
    """The network as it was stored, with the warnings that its files gave then."""
    row = get_version(session, NetworkVersionRow, version_id)
    network = build_network(parse(NetworkDocument, row.document, place="network"), no_files)
    return replace(network, warnings=tuple(map(Notice.model_validate, row.warnings)))
