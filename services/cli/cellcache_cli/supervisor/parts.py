"""The service's own parts as child processes: the same commands that run them apart."""

import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from cellcache_cli.supervisor.child import Child


def command_part(
    arguments: Sequence[str],
    variables: Mapping[str, str],
    *,
    log_path: Path | None = None,
    pass_fds: Sequence[int] = (),
) -> Child:
    """`cellcache ARGUMENTS`, with `variables` added to this process's environment."""
    # -P: a file in the working folder must not stand in for a module.
    return Child(
        arguments[0],
        [sys.executable, "-P", "-m", "cellcache_cli", *arguments],
        environment={**os.environ, **variables},
        log_path=log_path,
        pass_fds=pass_fds,
    )
