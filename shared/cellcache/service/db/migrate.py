"""Checking and migrating the database's schema.

Alembic is slow to import, so it is loaded only to migrate.
"""

from pathlib import Path
from typing import TYPE_CHECKING

from sqlalchemy import text
from sqlalchemy.orm import Session

import cellcache
from cellcache.errors import CellcacheError
from cellcache.settings import Settings

if TYPE_CHECKING:
    from alembic.config import Config


def migrate(settings: Settings, revision: str = "head") -> None:
    """Apply the missing migrations, all or none. Any number of processes may call it at once."""
    from alembic import command, util

    try:
        command.upgrade(alembic_config(settings), revision)
    except util.CommandError as error:
        raise CellcacheError(
            f"The database can't be migrated: {error}. If a newer cellcache wrote it, run that."
        ) from error


def is_migrated(session: Session) -> bool:
    """Whether the schema is this version's or newer, as it is during a rolling upgrade."""
    if session.scalar(text("SELECT to_regclass('alembic_version')")) is None:
        return False
    needed = max(path.name[:4] for path in migrations_folder().glob("versions/[0-9]*.py"))
    return (session.scalar(text("SELECT version_num FROM alembic_version")) or "") >= needed


def alembic_config(settings: Settings) -> "Config":
    from alembic.config import Config

    config = Config(attributes={"settings": settings})
    config.set_main_option("script_location", str(migrations_folder()).replace("%", "%%"))
    return config


def migrations_folder() -> Path:
    """Prefer a checkout's own folder, since the copy in an editable install goes stale."""
    package = Path(cellcache.__file__).parent
    in_checkout = package.parents[1] / "migrations"
    is_checkout = package.parent.name == "shared" and in_checkout.is_dir()
    return in_checkout if is_checkout else package / "_migrations"
