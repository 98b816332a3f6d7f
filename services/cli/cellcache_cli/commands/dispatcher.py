"""`cellcache dispatcher`."""


def dispatcher() -> None:
    """Run the dispatcher alone: it starts schedules, and recovers jobs from lost workers."""
    from cellcache.logs import configure_logging
    from cellcache.settings import load_settings
    from cellcache_worker.dispatcher import run_dispatcher

    settings = load_settings("database_url", "redis_url")
    configure_logging("dispatcher", settings.log_level)
    run_dispatcher(settings)
