"""A job that plays a log's later requests against what was learned from its earlier ones."""

from pathlib import Path
from tempfile import TemporaryDirectory

from cellcache.documents import parse
from cellcache.schemas.policy import Progress
from cellcache.schemas.replay import ReplaySettings
from cellcache.service.jobs.job_results import save_result
from cellcache.service.jobs.problems import load_job_parts
from cellcache.simulation.plan import plan_replay
from cellcache.simulation.run import replay
from cellcache_worker.context import JobContext, WriteResult


def run_replay(job: JobContext) -> WriteResult:
    job.report(Progress(stage="loading"))
    # Each refresh reads the constraints' files again.
    with TemporaryDirectory(prefix="cellcache-") as folder:
        with job.database.transaction() as session:
            parts = load_job_parts(session, job.id, Path(folder))
        settings = parse(ReplaySettings, parts.document)
        report = replay(
            plan_replay(parts.network, parts.demand, settings, parts.files),
            on_progress=job.report,
            is_cancelled=job.should_stop,
            table_source=job.geometry.table_source(job.report, job.should_stop),
        )
    return lambda session: save_result(session, job.id, "replay", report)
