"""Where tests and benchmarks find their problems."""

import os
from pathlib import Path

import pytest

CASES = Path(__file__).parents[1] / "cases"


def public_data(relative_path):
    """A file under `CELLCACHE_TEST_DATA`. The test skips where it is absent."""
    path = Path(os.environ.get("CELLCACHE_TEST_DATA", "")) / relative_path
    if "CELLCACHE_TEST_DATA" not in os.environ or not path.exists():
        pytest.skip(f"{relative_path} is public data: set CELLCACHE_TEST_DATA to its folder")
    return path
