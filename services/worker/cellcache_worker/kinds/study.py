"""A study's job, which starts its points and later sums them up, and the job of one point."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from cellcache.documents import parse
from cellcache.errors import CancelledError, CellcacheError
from cellcache.planning.load import assemble
from cellcache.planning.problem import Problem
from cellcache.schemas.policy import Progress
from cellcache.schemas.problem import ProblemSettings
from cellcache.service.jobs.problems import load_job_parts
from cellcache.service.jobs.records import read_job
from cellcache.service.jobs.studies import create_point_jobs, point_document, read_study
from cellcache.service.policies.policy_writer import save_policy
from cellcache_worker.context import JobContext, WriteResult
from cellcache_worker.job_kinds import solve_for


def run_study(job: JobContext) -> WriteResult:
    """Runs twice: before there are points' jobs, and when all of them have ended."""
    with job.database.transaction() as session:
        study, rows = read_job(session, job.id), read_study(session, job.id).rows
    if rows[0].job_id is None:
        return partial(create_point_jobs, study=study)
    if failed := [row for row in rows if row.status == "failed"]:
        raise CellcacheError(
            f"{len(failed)} of {len(rows)} points failed; job {failed[0].job_id} tells why. "
            "The study's table has the figures of the others."
        )
    if any(row.status == "cancelled" for row in rows):
        raise CancelledError
    return lambda _: None


def run_study_point(job: JobContext) -> WriteResult:
    job.report(Progress(stage="loading"))
    problem = _load(job)
    policy = solve_for(job, problem)
    return lambda session: save_policy(session, job.id, policy, problem.demand)


def _load(job: JobContext) -> Problem:
    with TemporaryDirectory(prefix="cellcache-") as folder:
        with job.database.transaction() as session:
            point = read_job(session, job.id)
            assert point.parent_id is not None
            study = load_job_parts(session, point.parent_id, Path(folder))
        settings = parse(ProblemSettings, point_document(point, study.document))
        return assemble(study.network, study.demand, settings, study.files)
