"""`cellcache demands`."""

from pathlib import Path
from typing import Annotated

import typer

from cellcache_cli.commands.options import (
    IdempotencyKey,
    Limit,
    StoredName,
    Version,
    calls_service,
    listing_group,
)
from cellcache_cli.remote.session import Remote

app = listing_group("Store, list and show demands, and add a day's log to one.")

DemandFile = Annotated[Path, typer.Argument(help="A request log, or a demand or problem in .json.")]
Catalog = Annotated[Path | None, typer.Option(help="A table of file, size and url.")]


@app.command("list")
@calls_service
def list_demands(remote: Remote, limit: Limit = 100) -> None:
    """Show the newest version under each name."""
    hint = "No demands are stored. Store one with `cellcache demands put`."
    remote.show_list(remote.client.list_demands(), limit, hint)


@app.command()
@calls_service
def show(remote: Remote, name: StoredName, version: Version = None) -> None:
    """Show a stored demand's summary."""
    remote.show(remote.client.get_demand(name, version=version))


@app.command()
@calls_service
def put(
    remote: Remote,
    name: StoredName,
    file: DemandFile,
    catalog: Catalog = None,
    idempotency_key: IdempotencyKey = None,
) -> None:
    """Store a new version of a demand, from these files alone."""
    from cellcache_cli.display import progress_bar
    from cellcache_cli.remote.documents import demand_in, given

    demand = demand_in(file) | given(catalog=catalog)
    with progress_bar("sending"):
        stored = remote.client.put_demand(name, demand, idempotency_key=idempotency_key)
    remote.show(stored)


@app.command()
@calls_service
def add_log(
    remote: Remote,
    name: StoredName,
    file: DemandFile,
    catalog: Catalog = None,
    idempotency_key: IdempotencyKey = None,
) -> None:
    """Store a new version, learned from the history so far and this log."""
    from cellcache_cli.display import progress_bar
    from cellcache_cli.remote.documents import demand_in, given

    demand = demand_in(file) | given(catalog=catalog)
    with progress_bar("sending"):
        stored = remote.client.add_demand_log(name, demand, idempotency_key=idempotency_key)
    remote.show(stored)
