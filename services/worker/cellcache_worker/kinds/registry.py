"""Which function does each kind of job."""

from cellcache_worker.context import Work
from cellcache_worker.job_kinds import run_solve
from cellcache_worker.kinds.comparison import run_comparison
from cellcache_worker.kinds.evaluation import run_evaluation
from cellcache_worker.kinds.replay import run_replay
from cellcache_worker.kinds.scheduled import run_scheduled
from cellcache_worker.kinds.study import run_study, run_study_point

KINDS: dict[str, Work] = {
    "solve": run_solve,
    "scheduled": run_scheduled,
    "comparison": run_comparison,
    "study": run_study,
    "study_point": run_study_point,
    "replay": run_replay,
    "evaluation": run_evaluation,
}
