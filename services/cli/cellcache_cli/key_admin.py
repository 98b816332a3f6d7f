"""The work behind `cellcache keys`, which goes to the database and so needs no key itself."""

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
from cellcache.service.access.keys import TRUSTED_FOR_S, NewKey, id_in
from cellcache.service.db.database import Database
from cellcache.service.db.rows.access import KeyRow, KeyScope
from cellcache.service.db.rows.inputs import NetworkVersionRow
from cellcache.service.errors import NotFoundError
from cellcache.service.inputs.sites import find_mast, read_masts
from cellcache.service.inputs.versions import find_version
from cellcache.settings import load_settings
from cellcache_cli.supervisor.servers import database_settings

_LONGEST_NAME = 100


@dataclass(frozen=True)
class KeyRequest:
    """The options of `cellcache keys create`."""

    name: str
    scope: str | None
    network: str | None
    site: str | None
    every_site: bool

    def __post_init__(self) -> None:
        if not (self.name.strip() and self.name.isprintable() and len(self.name) <= _LONGEST_NAME):
            raise InputError("NAME", f"should be 1 to {_LONGEST_NAME} printable characters")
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
            return [ids[0] for ids in read_masts(session, newest.id).ids]
        try:
            find_mast(session, network, self.site)
        except NotFoundError as error:
            print(f"Warning: the key will work only once its site exists. {error}", file=sys.stderr)
        return [self.site]


@contextmanager
def transaction(data_dir: Path) -> Iterator[Session]:
    if not load_settings().database_url:
        # In another folder than the service's, a key would be made and protect nothing.
        print(f"Using the embedded database in {data_dir}", file=sys.stderr)
    with (
        database_settings(data_dir) as settings,
        closing(Database(settings)) as database,
        database.transaction() as session,
    ):
        yield session


@contextmanager
def changing_keys(data_dir: Path) -> Iterator[tuple[Session, str]]:
    """A transaction and the audit's actor. The block ends once every API heeds the change."""
    with transaction(data_dir) as session:
        yield session, f"user {_user_name()}"
    time.sleep(TRUSTED_FOR_S)


def describe(row: KeyRow) -> dict[str, str | None]:
    texts = {field: getattr(row, field) for field in ("id", "name", "scope", "network", "site")}
    return texts | {"created_at": _spell(row.created_at), "revoked_at": _spell(row.revoked_at)}


def print_new_keys(made: Mapping[NewKey, str], *, as_list: bool, as_json: bool) -> None:
    """Standard output gets nothing but the keys, so that a script can take them."""
    records = [{"id": id_in(key), **vars(new), "key": key} for new, key in made.items()]
    if as_json:
        print(json.dumps(records if as_list else records[0], indent=2))
    elif as_list:
        _print_csv(records)
    else:
        print(records[0]["key"])
    what = f"{len(records):,} keys" if as_list else f"the key {records[0]['id']}"
    scope = records[0]["scope"]
    print(f"Made {what}, of scope {scope}. Secrets are shown only this once.", file=sys.stderr)


def print_table(rows: Sequence[KeyRow]) -> None:
    if not rows:
        print("No keys are stored. Make one with `cellcache keys create NAME`.")
        return
    records = [describe(row) for row in rows]
    fields = [field for field in records[0] if any(record[field] for record in records)]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for field in fields:
        heading = field.removesuffix("_at").title()
        table.add_column(heading, overflow="fold", no_wrap=field == "id")
    for record in records:
        table.add_row(*(Text(record[field] or "") for field in fields))
    # A pipe gets each key on one line.
    Console(width=None if sys.stdout.isatty() else 1000).print(table)


def _print_csv(records: Sequence[Mapping[str, object]]) -> None:
    import polars as pl

    from cellcache.readers.csv_writer import csv_chunks

    columns = {field: [record[field] for record in records] for field in ("site", "id", "key")}
    sys.stdout.buffer.writelines(csv_chunks(pl.DataFrame(columns)))


def _spell(moment: datetime | None) -> str | None:
    return None if moment is None else f"{moment.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"


def _user_name() -> str:
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        return str(os.getuid())
