"""`python -m tests.support.openapi` writes the API's schema to docs/openapi.json."""

import json
from pathlib import Path

from cellcache.settings import Settings
from cellcache_api.app import create_app

SCHEMA_PATH = Path(__file__).parents[2] / "docs" / "openapi.json"


def schema_text():
    return json.dumps(create_app(Settings()).openapi(), indent=1) + "\n"


if __name__ == "__main__":
    SCHEMA_PATH.write_text(schema_text())
