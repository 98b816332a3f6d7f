"""The connections, caches and pools of an API process. A route takes them as `UsesResources`."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, aclosing, asynccontextmanager, closing
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

from fastapi import Depends, Request

from cellcache.service.db.database import Database
from cellcache.service.jobs.broker import Broker, Publisher
from cellcache.service.nightly.manifests import PackedManifest, read_manifests
from cellcache.settings import Settings
from cellcache_api.access.authentication import Keyring
from cellcache_api.http.polling import BatchedReads, JobWatch
from cellcache_api.uploads.pool import UploadPool


@dataclass(frozen=True)
class Resources:
    settings: Settings
    database: Database
    broker: Broker
    keyring: Keyring
    publisher: Publisher
    job_watch: JobWatch
    manifests: BatchedReads[tuple[str, str], PackedManifest]
    upload_pool: UploadPool
    upload_folder: Path


@asynccontextmanager
async def open_resources(settings: Settings) -> AsyncIterator[Resources]:
    """Nothing connects yet, so that the API can start while Postgres or Redis is down."""
    async with AsyncExitStack() as stack:
        uploads = TemporaryDirectory(
            prefix="cellcache-uploads-", dir=settings.upload_dir, ignore_cleanup_errors=True
        )
        folder = Path(stack.enter_context(uploads))
        database = stack.enter_context(closing(Database(settings)))
        broker = stack.enter_context(closing(Broker(settings)))
        upload_pool = await stack.enter_async_context(aclosing(UploadPool(settings, folder)))
        await upload_pool.keep_one_ready()
        yield Resources(
            settings=settings,
            database=database,
            broker=broker,
            keyring=stack.enter_context(closing(Keyring(settings))),
            publisher=stack.enter_context(closing(Publisher(settings, database, broker))),
            job_watch=stack.enter_context(closing(JobWatch(database))),
            manifests=stack.enter_context(closing(BatchedReads(database, read_manifests))),
            upload_pool=upload_pool,
            upload_folder=folder,
        )


async def _resources(request: Request) -> Resources:
    resources: Resources = request.app.state.resources
    return resources


UsesResources = Annotated[Resources, Depends(_resources)]
