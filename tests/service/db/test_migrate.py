from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from alembic import command
from alembic.script import ScriptDirectory
from sqlalchemy import func, select, text

from cellcache.errors import CellcacheError
from cellcache.service.db.database import Database
from cellcache.service.db.migrate import alembic_config, migrate
from cellcache.settings import Settings
from tests.support.waiting import wait_for


def test_the_migrations_make_exactly_the_declared_tables(settings):
    command.check(alembic_config(settings))


def test_the_migrations_form_one_line(settings):
    assert len(ScriptDirectory.from_config(alembic_config(settings)).get_heads()) == 1


def test_a_migration_waits_while_another_holds_the_lock(blank_database_url):
    settings = Settings(database_url=blank_database_url)
    waiting = text("SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND NOT granted")
    jobs_table = select(func.to_regclass("jobs"))
    with closing(Database(settings)) as database, ThreadPoolExecutor() as threads:
        with database.transaction() as other:
            other.execute(select(func.pg_advisory_xact_lock(int.from_bytes(b"cellcach"))))
            running = threads.submit(migrate, settings)
            wait_for(lambda: other.scalar(waiting), "the migration to wait")
            assert other.scalar(jobs_table) is None
        running.result()
        with database.transaction() as session:
            assert session.scalar(jobs_table) is not None


def test_a_database_of_a_newer_version_is_refused_in_words(store):
    store(lambda session: session.execute(text("UPDATE alembic_version SET version_num = 'x'")))
    with pytest.raises(CellcacheError, match="newer cellcache"):
        migrate(store.settings)
