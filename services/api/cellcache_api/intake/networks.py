"""Storing a network that a request brought."""

from uuid import UUID

from cellcache.documents import parse
from cellcache.network.build import build_network
from cellcache.schemas.network import NetworkDocument
from cellcache.schemas.stored import StoredNetwork
from cellcache.service.db.rows.inputs import NetworkVersionRow
from cellcache.service.inputs.network_documents import save_network
from cellcache.service.inputs.networks import describe_network
from cellcache.service.inputs.versions import get_version
from cellcache_api.helpers.workshop import Workshop
from cellcache_api.uploads.documents import read_submission
from cellcache_api.uploads.upload import Upload


def store_network(workshop: Workshop, upload: Upload) -> StoredNetwork:
    submission = read_submission(
        upload, NetworkDocument, workshop.settings, root="network", sole_table="sites"
    )
    if submission.paths:
        imply_layout(submission.data)
    document = parse(NetworkDocument, submission.data, place="network")
    with workshop.database.transaction() as session:

        def store(version_id: UUID) -> None:
            network = build_network(document, submission.files)
            save_network(session, version_id, upload.path_parameters["name"], network)

        version_id = submission.make_once(session, store)
        return describe_network(get_version(session, NetworkVersionRow, version_id))


def imply_layout(network: object) -> None:
    """Who uploads a site list need not also say that the layout is one of sites."""
    if isinstance(network, dict) and "sites" in network:
        network.setdefault("layout", "measured" if "regions" in network else "sites")
