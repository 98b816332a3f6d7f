"""Runs the migrations in one transaction, under a lock that keeps other runners waiting."""

from contextlib import closing

from alembic import context
from sqlalchemy import func, select

from cellcache.service.db.database import Database
from cellcache.service.db.models import Row
from cellcache.settings import load_settings

LOCK_KEY = int.from_bytes(b"cellcach")

settings = context.config.attributes.get("settings") or load_settings("database_url")
with closing(Database(settings)) as database, database.engine.begin() as connection:
    connection.execute(select(func.pg_advisory_xact_lock(LOCK_KEY)))
    context.configure(connection=connection, target_metadata=Row.metadata)
    context.run_migrations()
