"""Commands that maintain an installation: API keys, backups, and compiling the solver."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from cellcache.errors import InputError
from cellcache_cli.commands.options import DEFAULT_DATA_DIR, AsJson, DataDir

keys = typer.Typer(name="keys", help="Create, list and revoke API keys.", no_args_is_help=True)


@keys.command()
def create(
    name: Annotated[str, typer.Argument(help="Whom or what it is for. The audit shows it.")],
    scope: Annotated[
        Literal["full", "read-only", "site"] | None,
        typer.Option(help="By default `site` where one is named, and else `full`."),
    ] = None,
    network: Annotated[str | None, typer.Option(help="For a site's key: its network.")] = None,
    site: Annotated[str | None, typer.Option(help="For a site's key: any of its ids.")] = None,
    every_site: Annotated[
        bool, typer.Option("--every-site", help="A key for each site of --network, as CSV.")
    ] = False,
    as_json: AsJson = False,
    data_dir: DataDir = DEFAULT_DATA_DIR,
) -> None:
    """Make a key, and print it. Only its hash is stored, so it can't be shown again."""
    from cellcache_cli.key_admin import KeyRequest, create_keys

    create_keys(data_dir, KeyRequest(name, scope, network, site, every_site), as_json=as_json)


@keys.command("list")
def list_keys(
    with_revoked: Annotated[bool, typer.Option("--all", help="Also the revoked ones.")] = False,
    as_json: AsJson = False,
    data_dir: DataDir = DEFAULT_DATA_DIR,
) -> None:
    """Show the stored keys, without their secrets. Those in CELLCACHE_API_KEYS are not stored."""
    from cellcache_cli.key_admin import show_keys

    show_keys(data_dir, with_revoked=with_revoked, as_json=as_json)


@keys.command()
def revoke(
    which: Annotated[str, typer.Argument(metavar="KEY", help="Its id, its name or the key.")],
    several: Annotated[bool, typer.Option("--all", help="Every key of that name.")] = False,
    data_dir: DataDir = DEFAULT_DATA_DIR,
) -> None:
    """End a key. Once this returns, every API process refuses it."""
    from cellcache_cli.key_admin import revoke_keys

    revoke_keys(data_dir, which, several=several)


def backup(
    file: Annotated[Path, typer.Argument(help="The file to write. It holds subscribers' data.")],
    data_dir: DataDir = DEFAULT_DATA_DIR,
) -> None:
    """Write the whole database to one file, also while the service runs."""
    from cellcache.settings import load_settings
    from cellcache_cli.supervisor.backups import write_backup
    from cellcache_cli.supervisor.data_folder import DataFolder
    from cellcache_cli.supervisor.servers import database_settings

    if not (load_settings().database_url or DataFolder(data_dir).cluster.exists()):
        raise InputError("--data-dir", f"{data_dir} holds no database")
    with database_settings(data_dir, migrated=False) as settings:
        write_backup(settings, file)
    print(f"Wrote {file} ({file.stat().st_size / 1e6:,.1f} MB).")


def restore(
    file: Annotated[Path, typer.Argument(help="A file that `cellcache backup` wrote.")],
    data_dir: DataDir = DEFAULT_DATA_DIR,
) -> None:
    """Load a backup into a new data folder or an empty database."""
    from cellcache.service.db.migrate import migrate
    from cellcache_cli.supervisor.backups import check_is_backup, restore_backup
    from cellcache_cli.supervisor.servers import database_settings

    check_is_backup(file)
    with database_settings(data_dir, migrated=False) as settings:
        restore_backup(settings, file)
        migrate(settings)
    print(f"Restored {file}. Jobs that were open at the backup will run again.")


def compile() -> None:
    """Compile the solver for this machine now, so that the first job need not wait for that."""
    from cellcache.example import example_problem
    from cellcache.optimize.methods import load_placement_search
    from cellcache.planning.load import load_problem
    from cellcache.planning.solve import solve
    from cellcache.reactive.plan import load_planner

    print("Compiling the solver. This is slow only once.", file=sys.stderr)
    # numba compiles a kernel at its first call. File sizes and a fill budget use further kernels.
    plain = {**example_problem(), "solver": {"time_limit_s": 3600, "gap": 0.05}}
    files = sorted(set(plain["demand"]["preferences"]["file"]))
    catalog = {"file": files, "size": [1 + number % 3 for number in range(len(files))]}
    with_sizes_and_budget = plain | {
        "demand": {**plain["demand"], "catalog": catalog},
        "constraints": {"current": {"site": ["*"], "file": files[:1]}, "fill_budget": 10},
    }
    for document in (plain, with_sizes_and_budget):
        solve(load_problem(document))
    load_planner()
    load_placement_search()
