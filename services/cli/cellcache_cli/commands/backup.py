"""`cellcache backup`."""

from pathlib import Path
from typing import Annotated

import typer

from cellcache_cli.data_dir import DEFAULT_DATA_DIR, DataDir


def backup(
    file: Annotated[Path, typer.Argument(help="The file to write. It holds subscribers' data.")],
    data_dir: DataDir = DEFAULT_DATA_DIR,
) -> None:
    """Write the whole database to one file, also while the service runs."""
    from cellcache.errors import InputError
    from cellcache.settings import load_settings
    from cellcache_cli.supervisor.backups import write_backup
    from cellcache_cli.supervisor.data_folder import DataFolder
    from cellcache_cli.supervisor.servers import database_settings

    if not (load_settings().database_url or DataFolder(data_dir).cluster.exists()):
        raise InputError("--data-dir", f"{data_dir} holds no database")
    with database_settings(data_dir, migrated=False) as settings:
        write_backup(settings, file)
    print(f"Wrote {file} ({file.stat().st_size / 1e6:,.1f} MB).")
