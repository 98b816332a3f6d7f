"""A job that solves one problem and stores its policy."""

from cellcache.planning.policy import Policy
from cellcache.planning.problem import Problem
from cellcache.planning.solve import solve
from cellcache.schemas.policy import Progress
from cellcache.service.jobs.problems import load_job_problem
from cellcache.service.policies.policy_writer import save_policy
from cellcache_worker.context import JobContext, WriteResult


def run_solve(job: JobContext) -> WriteResult:
    job.report(Progress(stage="loading"))
    with job.database.transaction() as session:
        problem = load_job_problem(session, job.id)
    policy = solve_for(job, problem)
    return lambda session: save_policy(session, job.id, policy, problem.demand)


def solve_for(job: JobContext, problem: Problem) -> Policy:
    """Solve with the job's progress, its cancellation and the workers' shared geometry."""
    policy = solve(
        problem,
        on_progress=job.report,
        is_cancelled=job.should_stop,
        table_source=job.geometry.table_source(job.report, job.should_stop),
    )
    summary = policy.summary
    job.report(
        Progress(stage="storing", objective=summary.objective, upper_bound=summary.upper_bound)
    )
    return policy
