"""The chore that draws a stored network's cells, which takes seconds for a city."""

from cellcache.formats.documents.cells import CellCollection
from cellcache.formats.documents.stored import VersionReference
from cellcache.network.cells import cell_features
from cellcache.store.inputs.network_documents import load_network
from cellcache_api.helpers.workshop import Workshop


def draw_cells(workshop: Workshop, version: VersionReference) -> CellCollection:
    with workshop.database.transaction() as session:
        network = load_network(session, version.id)
    return CellCollection.model_validate(cell_features(network))
