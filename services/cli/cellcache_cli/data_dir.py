"""The `--data-dir` option of the commands that may use the embedded database."""

import os
from pathlib import Path
from typing import Annotated

import typer

DEFAULT_DATA_DIR = Path(os.environ.get("XDG_DATA_HOME") or "~/.local/share") / "cellcache"

DataDir = Annotated[
    Path,
    typer.Option(
        envvar="CELLCACHE_DATA_DIR",
        metavar="DIR",
        help="Where the embedded database lives, unless CELLCACHE_DATABASE_URL is set.",
    ),
]
