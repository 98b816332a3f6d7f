"""`cellcache worker`."""

from typing import Annotated

import typer

Concurrency = Annotated[int, typer.Option(min=1, help="How many jobs to run at once.")]


def worker(concurrency: Concurrency = 1) -> None:
    """Run a worker alone. Any number may share the same Postgres and Redis."""
    from cellcache.logs import configure_logging
    from cellcache.settings import load_settings
    from cellcache_worker.main import run_worker

    settings = load_settings("database_url", "redis_url")
    configure_logging("worker", settings.log_level)
    run_worker(settings, concurrency)
