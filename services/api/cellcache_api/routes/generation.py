"""Synthetic networks and demands, for trials and studies."""

from typing import Annotated

from fastapi import APIRouter, Response

from cellcache.schemas.generation import GenerationDocument
from cellcache.schemas.stored import StoredDemand, StoredNetwork
from cellcache_api.http.openapi import upload_body
from cellcache_api.http.parameters import Name, text_query
from cellcache_api.resources import UsesResources
from cellcache_api.routes import demands, networks
from cellcache_api.routes.versions import NEW_VERSION, with_version_location
from cellcache_api.uploads import tasks
from cellcache_api.uploads.receive import Uploaded

router = APIRouter(prefix="/v1", tags=["studies"])


@router.post(
    "/networks/{name}/generate",
    status_code=201,
    responses=NEW_VERSION,
    openapi_extra=upload_body(GenerationDocument),
)
async def generate_network(
    name: Name, upload: Uploaded, resources: UsesResources, response: Response
) -> StoredNetwork:
    """Store a preset's own sites as a new version: the paper's hexagons, or sites at random."""
    stored = await resources.upload_pool.run(tasks.store_preset_network, upload)
    return with_version_location(stored, networks.router, response)


@router.post(
    "/demands/{name}/generate",
    status_code=201,
    responses=NEW_VERSION,
    openapi_extra=upload_body(GenerationDocument),
)
async def generate_demand(
    name: Name,
    upload: Uploaded,
    resources: UsesResources,
    response: Response,
    network: Annotated[
        str | None,
        text_query("The stored network, as `name` or `name@3`. By default, the preset's own."),
    ] = None,
) -> StoredDemand:
    """Store a preset's synthetic demand as a new version. The same seed gives the same demand."""
    if network is not None:
        # The route is part of the fingerprint that an Idempotency-Key is checked against.
        upload.path_parameters["network"] = network
        upload.route += f"?network={network}"
    stored = await resources.upload_pool.run(tasks.store_preset_demand, upload)
    return with_version_location(stored, demands.router, response)
