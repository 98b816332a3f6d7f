"""Which function does each kind of job."""

from cellcache_worker.context import Work
from cellcache_worker.kinds.comparison import run_comparison
from cellcache_worker.kinds.scheduled import run_scheduled
from cellcache_worker.kinds.solve import run_solve

KINDS: dict[str, Work] = {
    "solve": run_solve,
    "scheduled": run_scheduled,
    "comparison": run_comparison,
}
