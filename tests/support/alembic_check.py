"""Runs `alembic check` on a temporary database, to find drift between migrations and models."""

import os
import subprocess
import sys

from tests.support.servers import Databases, running_postgres

if __name__ == "__main__":
    with running_postgres() as server, Databases(server).new() as url:
        environment = {**os.environ, "CELLCACHE_DATABASE_URL": url}
        sys.exit(subprocess.call([sys.executable, "-m", "alembic", "check"], env=environment))
