"""`cellcache migrate`."""


def migrate() -> None:
    """Bring the database's schema up to date. Safe to run again, or from several machines."""
    from cellcache.logs import configure_logging
    from cellcache.service.db import migrate as migrations
    from cellcache.settings import load_settings
    from cellcache_cli.database_errors import explained_database_errors

    settings = load_settings("database_url")
    configure_logging("migrate", settings.log_level)
    with explained_database_errors():
        migrations.migrate(settings)
