"""Which schema this version needs, without loading Alembic."""

from pathlib import Path

from sqlalchemy import text
from sqlalchemy.orm import Session

import cellcache


def migrations_folder() -> Path:
    """A checkout's own folder comes first, as an editable install leaves a stale copy."""
    package = Path(cellcache.__file__).parent
    in_checkout = package.parents[1] / "migrations"
    is_checkout = package.parent.name == "shared" and in_checkout.is_dir()
    return in_checkout if is_checkout else package / "_migrations"


def is_migrated(session: Session) -> bool:
    """Also where a newer version has migrated further, as during an upgrade."""
    if session.scalar(text("SELECT to_regclass('alembic_version')")) is None:
        return False
    needed = max(path.name[:4] for path in migrations_folder().glob("versions/[0-9]*.py"))
    return (session.scalar(text("SELECT version_num FROM alembic_version")) or "") >= needed
