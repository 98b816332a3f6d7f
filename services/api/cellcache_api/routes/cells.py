"""Cells as GeoJSON, for the console's map and for an operator's own GIS."""

from collections.abc import Mapping
from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Query, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse

from cellcache.schemas.network import GEOJSON_MEDIA_TYPE, CellCollection, FeatureKind
from cellcache.schemas.stored import VersionReference
from cellcache.service.db.rows.inputs import NetworkVersionRow
from cellcache.service.inputs.versions import find_version
from cellcache.service.policies import storage as policies
from cellcache_api.access.rules import readable
from cellcache_api.http.openapi import errors
from cellcache_api.http.parameters import Name, VersionNumber
from cellcache_api.resources import UsesService


class _GeoJsonResponse(JSONResponse):
    media_type = GEOJSON_MEDIA_TYPE


router = APIRouter(prefix="/v1", default_response_class=_GeoJsonResponse, responses=errors(404))

OnlyKind = Annotated[
    FeatureKind | None, Query(description="Only the cells' polygons, or only the masts' points.")
]


@router.get("/networks/{name}/cells", tags=["networks"], response_model=CellCollection)
@readable
async def get_network_cells(
    name: Name, service: UsesService, version: VersionNumber = None, kind: OnlyKind = None
) -> Response:
    """Each mast's cell and position, as GeoJSON."""

    def find() -> VersionReference:
        with service.database.transaction() as session:
            row = find_version(session, NetworkVersionRow, name, version)
            return VersionReference(id=row.id, name=row.name, version=row.version)

    cells = await service.cell_maps.of(await run_in_threadpool(find))
    return await run_in_threadpool(_answer, cells, kind, {})


@router.get("/policies/{policy_id}/cells", tags=["policies"], response_model=CellCollection)
@readable
async def get_policy_cells(
    policy_id: UUID, service: UsesService, kind: OnlyKind = None
) -> Response:
    """The cells of the policy's network as GeoJSON, each with its mean utility."""

    def read() -> tuple[VersionReference, dict[str, float | None]]:
        with service.database.transaction() as session:
            sites = policies.site_numbers(session, policy_id)
            utility = dict(policies.read_cell_utility(session, policy_id, sites))
            return policies.read_policy(session, policy_id).network, utility

    network, utility = await run_in_threadpool(read)
    return await run_in_threadpool(_answer, await service.cell_maps.of(network), kind, utility)


def _answer(
    cells: CellCollection, kind: FeatureKind | None, utility: Mapping[str, float | None]
) -> Response:
    features = [
        each.model_dump() for each in cells.features if kind in (None, each.properties.kind)
    ]
    for feature in features:
        feature["properties"]["utility"] = utility.get(feature["properties"]["site"])
    return _GeoJsonResponse({"type": cells.type, "units": cells.units, "features": features})
