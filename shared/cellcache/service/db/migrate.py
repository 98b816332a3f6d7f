"""Bringing a database to the schema that this version needs."""

import importlib
import pkgutil

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import MetaData

from cellcache.errors import CellcacheError
from cellcache.service.db import rows
from cellcache.service.db.models import Row
from cellcache.service.db.schema_version import migrations_folder
from cellcache.settings import Settings


def alembic_config(settings: Settings) -> Config:
    config = Config(attributes={"settings": settings})
    config.set_main_option("script_location", str(migrations_folder()).replace("%", "%%"))
    return config


def migrate(settings: Settings, revision: str = "head") -> None:
    """Apply the missing migrations, all or none. Any number of processes may call it at once."""
    try:
        command.upgrade(alembic_config(settings), revision)
    except CommandError as error:
        raise CellcacheError(
            f"The database can't be migrated: {error}. If a newer cellcache wrote it, run that."
        ) from error


def all_tables() -> MetaData:
    """The tables of every module in `cellcache.service.db.rows`."""
    for module in pkgutil.iter_modules(rows.__path__, f"{rows.__name__}."):
        importlib.import_module(module.name)
    return Row.metadata
