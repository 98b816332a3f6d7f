"""Backs up and restores the database with `pg_dump` and `pg_restore`."""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import psycopg
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from cellcache.errors import CellcacheError, InputError
from cellcache.settings import Settings
from cellcache_cli.supervisor.postgres import bundled_binaries

_MAGIC = b"PGDMP"
_HAS_TABLES = "SELECT EXISTS (SELECT FROM pg_tables WHERE schemaname = current_schema())"


def write_backup(settings: Settings, path: Path) -> None:
    """Dump a consistent snapshot. `path` is replaced only once the dump is complete."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(str(path), "name a file in a folder that exists")
    if not _query_value(settings, _HAS_TABLES):
        raise CellcacheError("The database holds nothing to back up. Is it the right one?")
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=f".{path.name}.") as folder:
        temporary = Path(folder) / path.name
        temporary.touch(mode=0o600)
        _run("pg_dump", settings, "--format=custom", "--compress=1", f"--file={temporary}")
        temporary.replace(path)


def check_is_backup(path: Path) -> None:
    with path.open("rb") as file:
        if file.read(len(_MAGIC)) != _MAGIC:
            raise InputError(str(path), "is not a file that `cellcache backup` wrote")


def restore_backup(settings: Settings, path: Path) -> None:
    """Restore in one transaction, and only into an empty database."""
    if _query_value(settings, _HAS_TABLES):
        raise CellcacheError(
            "The database already has tables. Restore into a new --data-dir, or an empty database."
        )
    options = ("--single-transaction", "--no-owner", "--no-privileges")
    _run("pg_restore", settings, *options, str(path.resolve()))


def _run(program: str, settings: Settings, *arguments: str) -> None:
    login = {key: str(value) for key, value in conninfo_to_dict(_libpq_url(settings)).items()}
    # The password goes in the environment, because any user can read a command line.
    password = {"PGPASSWORD": login.pop("password")} if "password" in login else {}
    server_version = int(str(_query_value(settings, "SHOW server_version_num"))) // 10_000
    command = [
        _find_program(program, server_version),
        f"--dbname={make_conninfo(**login)}",
        *arguments,
    ]
    ended = subprocess.run(command, env=os.environ | password, capture_output=True, text=True)
    if ended.returncode != 0:
        raise CellcacheError(ended.stderr.strip() or f"{program} ended with {ended.returncode}")


def _find_program(program: str, server_version: int) -> str:
    """The oldest `program` that is at least as new as the server.

    An older one refuses the server, and a newer one may write a dump that the server can't restore.
    """
    # On a tie, prefer the one on PATH, because the bundled one has no TLS.
    candidates = filter(None, (shutil.which(program), str(bundled_binaries() / program)))
    fitting = [
        (found, path) for path in candidates if (found := _major_version(path)) >= server_version
    ]
    if not fitting:
        raise CellcacheError(f"Install Postgres {server_version}'s {program}, and put it on PATH.")
    return min(fitting, key=lambda pair: pair[0])[1]


def _major_version(program: str) -> int:
    printed = subprocess.run([program, "--version"], capture_output=True, text=True).stdout
    number = re.search(r"\d+", printed)
    return int(number[0]) if number else 0


def _query_value(settings: Settings, query: str) -> object:
    with psycopg.connect(_libpq_url(settings), connect_timeout=10) as connection:
        return connection.execute(query).fetchall()[0][0]


def _libpq_url(settings: Settings) -> str:
    return settings.database_url.replace("+psycopg", "", 1)
