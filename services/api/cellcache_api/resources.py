"""The long-lived parts of an API process, and how a route gets at them."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, aclosing, asynccontextmanager, closing
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

from fastapi import Depends, Request

from cellcache.service.db.database import Database
from cellcache.service.jobs.broker import Broker
from cellcache.service.nightly.manifests import PackedManifest, read_manifests
from cellcache.settings import Settings
from cellcache_api.access.keyring import Keyring
from cellcache_api.cell_maps import CellMaps
from cellcache_api.http.polling import BatchedReads
from cellcache_api.job_watch import JobWatch
from cellcache_api.publisher import Publisher
from cellcache_api.uploads.pool import HelperPool


@dataclass(frozen=True)
class Service:
    settings: Settings
    database: Database
    broker: Broker
    keyring: Keyring
    publisher: Publisher
    job_watch: JobWatch
    manifests: BatchedReads[tuple[str, str], PackedManifest]
    helpers: HelperPool
    cell_maps: CellMaps
    upload_folder: Path


@asynccontextmanager
async def open_service(settings: Settings) -> AsyncIterator[Service]:
    """Connects to nothing yet, so that the API starts while Postgres or Redis is away."""
    async with AsyncExitStack() as stack:
        uploads = TemporaryDirectory(
            prefix="cellcache-uploads-", dir=settings.upload_dir, ignore_cleanup_errors=True
        )
        folder = Path(stack.enter_context(uploads))
        database = stack.enter_context(closing(Database(settings)))
        broker = stack.enter_context(closing(Broker(settings)))
        helpers = await stack.enter_async_context(aclosing(HelperPool(settings, folder)))
        await helpers.keep_one_ready()
        yield Service(
            settings=settings,
            database=database,
            broker=broker,
            keyring=stack.enter_context(closing(Keyring(settings))),
            publisher=stack.enter_context(closing(Publisher(settings, database, broker))),
            job_watch=stack.enter_context(closing(JobWatch(database))),
            manifests=stack.enter_context(closing(BatchedReads(database, read_manifests))),
            helpers=helpers,
            cell_maps=CellMaps(helpers),
            upload_folder=folder,
        )


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


UsesService = Annotated[Service, Depends(_service)]
