"""`cellcache migrate`."""


def migrate() -> None:
    """Bring the database's schema up to date. Safe to run again, or from several machines."""
    from cellcache.logs import configure_logging
    from cellcache.settings import load_settings
    from cellcache.store import migrate as migrations

    settings = load_settings("database_url")
    configure_logging("migrate", settings.log_level)
    migrations.migrate(settings)
