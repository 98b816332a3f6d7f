"""`cellcache keys`."""

import json
import sys
from typing import Annotated, Literal

import typer

from cellcache_cli.data_dir import DEFAULT_DATA_DIR, DataDir

app = typer.Typer(help="Create, list and revoke API keys.", no_args_is_help=True)

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


@app.command()
def create(
    name: Annotated[str, typer.Argument(help="Whom or what it is for. The audit shows it.")],
    scope: Annotated[
        Literal["full", "read-only", "site"] | None,
        typer.Option(help="By default `site` where one is named, and else `full`."),
    ] = None,
    network: Annotated[str | None, typer.Option(help="For a site's key: its network.")] = None,
    site: Annotated[str | None, typer.Option(help="For a site's key: any id of its mast.")] = None,
    every_site: Annotated[
        bool, typer.Option("--every-site", help="A key for each site of --network, as CSV.")
    ] = False,
    as_json: AsJson = False,
    data_dir: DataDir = DEFAULT_DATA_DIR,
) -> None:
    """Make a key, and print it. Only its hash is stored, so it can't be shown again."""
    from cellcache.service.access.keys import create_key
    from cellcache_cli import key_admin

    request = key_admin.KeyRequest(name, scope, network, site, every_site)
    with key_admin.changing_keys(data_dir) as (session, actor):
        made = {new: create_key(session, actor, new) for new in request.new_keys(session)}
    key_admin.print_new_keys(made, as_list=every_site, as_json=as_json)


@app.command("list")
def list_keys(
    with_revoked: Annotated[bool, typer.Option("--all", help="Also the revoked ones.")] = False,
    as_json: AsJson = False,
    data_dir: DataDir = DEFAULT_DATA_DIR,
) -> None:
    """Show the stored keys, without their secrets. Those in CELLCACHE_API_KEYS are not stored."""
    from cellcache.service.access import keys
    from cellcache_cli import key_admin

    with key_admin.transaction(data_dir) as session:
        rows = keys.list_keys(session, with_revoked=with_revoked)
    if as_json:
        print(json.dumps([key_admin.describe(row) for row in rows], indent=2))
    else:
        key_admin.print_table(rows)


@app.command()
def revoke(
    which: Annotated[str, typer.Argument(metavar="KEY", help="Its id, its name or the key.")],
    several: Annotated[bool, typer.Option("--all", help="Every key of that name.")] = False,
    data_dir: DataDir = DEFAULT_DATA_DIR,
) -> None:
    """End a key. Once this returns, every API process refuses it."""
    from cellcache.service.access import keys
    from cellcache_cli import key_admin

    with key_admin.changing_keys(data_dir) as (session, actor):
        revoked = keys.revoke_keys(session, actor, which, several=several)
        is_any_left = bool(keys.list_keys(session))
    print("\n".join(f"Revoked {row.id} ({row.name})" for row in revoked) or "Already revoked.")
    if not is_any_left:
        print("No stored key is left. The service still asks for one.", file=sys.stderr)
