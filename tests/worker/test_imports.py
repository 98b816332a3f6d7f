import subprocess
import sys

SHOW_MODULES = "import sys, cellcache_api.app, cellcache_worker.main; print(*sys.modules)"


def test_the_api_and_the_workers_parent_load_no_numerical_library():
    """The API would start slowly, and a child forked after polars has run would hang."""
    loaded = subprocess.check_output([sys.executable, "-c", SHOW_MODULES], text=True).split()
    assert {"cvxpy", "numba", "polars", "scipy", "shapely"}.isdisjoint(loaded)
