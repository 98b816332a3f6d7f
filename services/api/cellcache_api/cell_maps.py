"""The cells of the networks that were last asked for. A version never changes."""

from uuid import UUID

from cellcache.schemas.network import CellCollection
from cellcache.schemas.stored import VersionReference
from cellcache_api.uploads.pool import HelperPool

_KEPT_COUNT = 4


class CellMaps:
    def __init__(self, helpers: HelperPool) -> None:
        self._helpers = helpers
        self._kept: dict[UUID, CellCollection] = {}

    async def of(self, version: VersionReference) -> CellCollection:
        chore = "cellcache_api.helpers.cells:draw_cells"
        cells = self._kept.pop(version.id, None)
        if cells is None:
            cells = await self._helpers.run(chore, version, CellCollection)
        self._kept[version.id] = cells
        if len(self._kept) > _KEPT_COUNT:
            del self._kept[next(iter(self._kept))]
        return cells
