"""The chore that draws a stored network's cells, which takes seconds for a city."""

from cellcache.network.description import cell_features
from cellcache.schemas.network import CellCollection
from cellcache.schemas.stored import VersionReference
from cellcache.service.inputs.network_documents import load_network
from cellcache_api.helpers.workshop import Workshop


def draw_cells(workshop: Workshop, version: VersionReference) -> CellCollection:
    with workshop.database.transaction() as session:
        network = load_network(session, version.id)
    return CellCollection.model_validate(cell_features(network))
