"""From a network document to a network. This only checks; the costly work is in `tables`."""

import numpy as np

from cellcache.network.hexagonal import CELL_COUNT, HexagonalLayout
from cellcache.network.measured import build_measured
from cellcache.network.network import Network
from cellcache.network.notices import coverage_notices
from cellcache.network.sites import build_sites
from cellcache.readers.sources import FileResolver, no_files
from cellcache.schemas.network import HexagonalNetwork, NetworkDocument, SitesNetwork


def build_network(document: NetworkDocument, files: FileResolver = no_files) -> Network:
    if isinstance(document, HexagonalNetwork):
        return _build_hexagonal(document)
    if isinstance(document, SitesNetwork):
        return build_sites(document, files)
    return build_measured(document, files)


def _build_hexagonal(document: HexagonalNetwork) -> Network:
    index = {str(cell): cell for cell in range(CELL_COUNT)}
    return Network(
        document=document,
        layout=HexagonalLayout(document.cell_radius_m, document.neighbors, document.radio),
        site_ids=tuple(index),
        site_index=index,
        row_sites=np.arange(CELL_COUNT, dtype=np.int32),
        cache_sizes=np.full(CELL_COUNT, np.nan),
        warnings=tuple(coverage_notices(document.radio, document.cell_radius_m)),
    )
