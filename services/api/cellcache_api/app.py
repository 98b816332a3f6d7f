"""Putting the API together."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import Depends, FastAPI

from cellcache.settings import Settings
from cellcache.version import __version__
from cellcache_api.auth import require_key
from cellcache_api.openapi import Api, errors
from cellcache_api.problems import answer_errors_as_problems
from cellcache_api.routers import KEYED_ROUTERS, OPEN_ROUTERS
from cellcache_api.service import open_service


def create_app(settings: Settings) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        async with open_service(settings) as app.state.service:
            yield

    app = Api(
        title="cellcache",
        summary="Tells a mobile operator which files each base station should cache tonight.",
        version=__version__,
        lifespan=lifespan,
        generate_unique_id_function=lambda route: route.name,
        # FastAPI's own pages load their scripts from another host.
        docs_url=None,
        redoc_url=None,
    )
    answer_errors_as_problems(app)
    for router in OPEN_ROUTERS:
        app.include_router(router)
    for router in KEYED_ROUTERS:
        app.include_router(
            router, dependencies=[Depends(require_key)], responses=errors(401, 422, 503)
        )
    return app
