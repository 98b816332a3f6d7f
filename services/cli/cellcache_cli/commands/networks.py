"""`cellcache networks`."""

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

app = listing_group("Store, list and show networks.")


@app.command("list")
@calls_service
def list_networks(remote: Remote, limit: Limit = 100) -> None:
    """Show the newest version under each name."""
    hint = "No networks are stored. Store one with `cellcache networks put`."
    remote.show_list(remote.client.list_networks(), limit, hint)


@app.command()
@calls_service
def show(remote: Remote, name: StoredName, version: Version = None) -> None:
    """Show how a stored network was understood."""
    remote.show(remote.client.get_network(name, version=version))


@app.command()
@calls_service
def put(
    remote: Remote,
    name: StoredName,
    file: Annotated[Path, typer.Argument(help="A site list, or a network or problem in .json.")],
    boundary: Annotated[Path | None, typer.Option(help="The area served, as GeoJSON.")] = None,
    idempotency_key: IdempotencyKey = None,
) -> None:
    """Store a new version of a network."""
    from cellcache_cli.display import progress_bar
    from cellcache_cli.remote.documents import given, network_in

    network = network_in(file) | given(boundary=boundary)
    with progress_bar("sending"):
        stored = remote.client.put_network(name, network, idempotency_key=idempotency_key)
    remote.show(stored)
