"""Provides a command with Postgres and Redis: the operator's own servers, or embedded ones."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from cellcache.errors import InputError
from cellcache.service.db.migrate import migrate
from cellcache.settings import Settings, load_settings
from cellcache_cli.database_errors import explained_database_errors
from cellcache_cli.supervisor.child import Child
from cellcache_cli.supervisor.data_folder import DataFolder, FolderInUseError
from cellcache_cli.supervisor.postgres import Postgres
from cellcache_cli.supervisor.valkey import Valkey


@dataclass(frozen=True)
class Servers:
    settings: Settings
    embedded: Sequence[Child] = ()
    folder: DataFolder | None = None

    def record(self, processes: Sequence[Child]) -> None:
        if self.folder:
            self.folder.record([*processes, *self.embedded])


@contextmanager
def running_servers(data_dir: Path) -> Iterator[Servers]:
    """Start an embedded server for each URL that the environment lacks."""
    given = load_settings()
    if given.database_url and given.redis_url:
        yield Servers(given)
        return
    folder = DataFolder(data_dir)
    with folder.held() as sockets, ExitStack() as cleanup:
        embedded: dict[str, Postgres | Valkey] = {}
        if not given.database_url:
            embedded["database_url"] = Postgres(folder.cluster, sockets, folder.log_of("postgres"))
        if not given.redis_url:
            embedded["redis_url"] = Valkey(sockets, folder.log_of("valkey"))
        for server in embedded.values():
            cleanup.callback(server.stop)
            server.start()
            folder.record(embedded.values())
        urls = {field: server.url for field, server in embedded.items()}
        folder.record(embedded.values(), **urls)
        yield Servers(load_settings(**urls), list(embedded.values()), folder)


@contextmanager
def database_settings(data_dir: Path, *, migrated: bool = True) -> Iterator[Settings]:
    """Yield settings that reach the database, for the maintenance commands.

    The database is `CELLCACHE_DATABASE_URL`, or else the embedded one in `data_dir`. If `cellcache
    serve` is not running that one, it is started for the block, and migrated if `migrated`.
    """
    settings = load_settings()
    with explained_database_errors(), ExitStack() as cleanup:
        if not settings.database_url:
            if not (folder := DataFolder(data_dir)).cluster.exists():
                print(f"Making a new database in {folder.path}", file=sys.stderr)
            try:
                settings = cleanup.enter_context(running_servers(data_dir)).settings
            except FolderInUseError:
                settings = _settings_of_running_serve(folder)
            else:
                if migrated:
                    migrate(settings)
        yield settings


def _settings_of_running_serve(folder: DataFolder) -> Settings:
    record = folder.read_record()
    if record is None or "database_url" not in record.urls:
        reason = f"{folder.path} is in use, but no embedded database runs there yet"
        raise InputError("--data-dir", reason)
    return load_settings(**record.urls)
