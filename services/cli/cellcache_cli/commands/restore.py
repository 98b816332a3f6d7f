"""`cellcache restore`."""

from pathlib import Path
from typing import Annotated

import typer

from cellcache_cli.data_dir import DEFAULT_DATA_DIR, DataDir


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
