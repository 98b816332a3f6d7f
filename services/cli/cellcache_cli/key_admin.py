"""Implements `cellcache keys`. It works directly on the database, so it needs no API key."""

import getpass
import json
import os
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text
from sqlalchemy.orm import Session

from cellcache.errors import InputError
from cellcache.service.access import keys
from cellcache.service.access.keys import NewKey
from cellcache.service.db.database import Database
from cellcache.service.db.models import KeyRow, KeyScope, NetworkVersionRow
from cellcache.service.errors import NotFoundError
from cellcache.service.inputs.sites import find_site, read_site_index
from cellcache.service.inputs.versions import find_version
from cellcache.settings import load_settings
from cellcache_cli.supervisor.servers import database_settings

_MAX_NAME_LENGTH = 100


@dataclass(frozen=True)
class KeyRequest:
    """The options of `cellcache keys create`, checked for contradictions."""

    name: str
    scope: str | None
    network: str | None
    site: str | None
    every_site: bool

    def __post_init__(self) -> None:
        if not (
            self.name.strip() and self.name.isprintable() and len(self.name) <= _MAX_NAME_LENGTH
        ):
            raise InputError("NAME", f"should be 1 to {_MAX_NAME_LENGTH} printable characters")
        if self.network is None and self.site is None and not self.every_site:
            if self.scope != KeyScope.SITE:
                return
        elif self.scope not in (None, KeyScope.SITE):
            raise InputError("--scope", f"a {self.scope} key is not tied to a network or a site")
        if not self.network or bool(self.site) == self.every_site:
            raise InputError("", "A site's key needs --network, and either --site or --every-site.")

    def new_keys(self, session: Session) -> list[NewKey]:
        if self.network is None:
            return [NewKey(self.name, KeyScope(self.scope or KeyScope.FULL))]
        sites = self._sites(session, self.network)
        return [NewKey(self.name, KeyScope.SITE, self.network, site) for site in sites]

    def _sites(self, session: Session, network: str) -> list[str]:
        if not self.site:
            newest = find_version(session, NetworkVersionRow, network)
            return [ids[0] for ids in read_site_index(session, newest.id).ids]
        try:
            find_site(session, network, self.site)
        except NotFoundError as error:
            print(f"Warning: the key will work only once its site exists. {error}", file=sys.stderr)
        return [self.site]


def create_keys(data_dir: Path, request: KeyRequest, *, as_json: bool) -> None:
    """Store new keys and print them. Standard output gets only the keys, for scripts to read."""
    with _changing_keys(data_dir) as (session, actor):
        made = {new: keys.create_key(session, actor, new) for new in request.new_keys(session)}
    records = [{"id": keys.id_in(key), **vars(new), "key": key} for new, key in made.items()]
    if as_json:
        print(json.dumps(records if request.every_site else records[0], indent=2))
    elif request.every_site:
        _print_csv(records)
    else:
        print(records[0]["key"])
    what = f"{len(records):,} keys" if request.every_site else f"the key {records[0]['id']}"
    scope = records[0]["scope"]
    print(f"Made {what}, of scope {scope}. Secrets are shown only this once.", file=sys.stderr)


def show_keys(data_dir: Path, *, with_revoked: bool, as_json: bool) -> None:
    with _transaction(data_dir) as session:
        records = [_describe(row) for row in keys.list_keys(session, with_revoked=with_revoked)]
    if as_json:
        print(json.dumps(records, indent=2))
    elif records:
        _print_table(records)
    else:
        print("No keys are stored. Make one with `cellcache keys create NAME`.")


def revoke_keys(data_dir: Path, which: str, *, several: bool) -> None:
    with _changing_keys(data_dir) as (session, actor):
        revoked = keys.revoke_keys(session, actor, which, several=several)
        is_any_left = bool(keys.list_keys(session))
    print("\n".join(f"Revoked {row.id} ({row.name})" for row in revoked) or "Already revoked.")
    if not is_any_left:
        print("No stored key is left. The service still asks for one.", file=sys.stderr)


@contextmanager
def _transaction(data_dir: Path) -> Iterator[Session]:
    if not load_settings().database_url:
        # Name the folder: a key made in another folder than the service's would protect nothing.
        print(f"Using the embedded database in {data_dir}", file=sys.stderr)
    with (
        database_settings(data_dir) as settings,
        closing(Database(settings)) as database,
        database.transaction() as session,
    ):
        yield session


@contextmanager
def _changing_keys(data_dir: Path) -> Iterator[tuple[Session, str]]:
    """Yield a transaction and the actor's name for the audit log.

    API processes cache keys. After the commit, this waits until those caches have expired.
    """
    with _transaction(data_dir) as session:
        yield session, f"user {_user_name()}"
    time.sleep(keys.TRUSTED_FOR_S)


def _describe(row: KeyRow) -> dict[str, str | None]:
    texts = {field: getattr(row, field) for field in ("id", "name", "scope", "network", "site")}
    return texts | {
        "created_at": _format_time(row.created_at),
        "revoked_at": _format_time(row.revoked_at),
    }


def _print_table(records: Sequence[Mapping[str, str | None]]) -> None:
    fields = [field for field in records[0] if any(record[field] for record in records)]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for field in fields:
        heading = field.removesuffix("_at").title()
        table.add_column(heading, overflow="fold", no_wrap=field == "id")
    for record in records:
        table.add_row(*(Text(record[field] or "") for field in fields))
    # When piped, never wrap: each key stays on one line.
    Console(width=None if sys.stdout.isatty() else 1000).print(table)


def _print_csv(records: Sequence[Mapping[str, object]]) -> None:
    import polars as pl

    from cellcache.readers.csv_writer import csv_chunks

    columns = {field: [record[field] for record in records] for field in ("site", "id", "key")}
    sys.stdout.buffer.writelines(csv_chunks(pl.DataFrame(columns)))


def _format_time(moment: datetime | None) -> str | None:
    return None if moment is None else f"{moment.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"


def _user_name() -> str:
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        return str(os.getuid())
