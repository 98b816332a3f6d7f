"""A job that values two policies on one network, demand and objective."""

from uuid import UUID

from cellcache.documents import parse
from cellcache.optimize.evaluate import evaluate_policy
from cellcache.planning.load import assemble
from cellcache.planning.solve import build_model
from cellcache.schemas.comparison import Comparison, ComparisonRequest, Worth
from cellcache.schemas.policy import Progress
from cellcache.schemas.problem import ProblemSettings
from cellcache.service.inputs.network_documents import load_network
from cellcache.service.inputs.sites import read_masts
from cellcache.service.inputs.storage import load_demand
from cellcache.service.jobs.job_results import save_result
from cellcache.service.jobs.records import read_job
from cellcache.service.nightly.comparisons import JOB_KIND
from cellcache.service.nightly.site_changes import read_moves
from cellcache.service.policies.earlier import read_earlier_policy
from cellcache_worker.context import JobContext, WriteResult


def run_comparison(job: JobContext) -> WriteResult:
    job.report(Progress(stage="loading"))
    with job.database.transaction() as session:
        given = read_job(session, job.id)
        request = parse(ComparisonRequest, given.settings)
        assert given.network is not None
        assert given.demand is not None
        assert request.objective is not None
        masts = read_masts(session, given.network.id)
        policies = {
            policy_id: read_earlier_policy(session, policy_id, masts)
            for policy_id in (request.before, request.after)
        }
        moves = read_moves(session, request.after, request.before)
        network = load_network(session, given.network.id)
        demand = load_demand(session, given.demand.id)
    # Valuing a policy takes no account of caches' sizes.
    problem = assemble(network, demand, ProblemSettings(cache_size=0, objective=request.objective))
    model = build_model(problem, job.geometry.table_source(job.report, job.should_stop))

    def worth(policy_id: UUID) -> Worth:
        figures, placed = (
            evaluate_policy(model, matrix).figures
            for matrix in policies[policy_id].matrices(problem)
        )
        return Worth(**figures.model_dump(), policy_id=policy_id, placed=placed)

    before, after = worth(request.before), worth(request.after)
    comparison = Comparison(
        network=given.network,
        demand=given.demand,
        objective=request.objective,
        before=before,
        after=after,
        gain=after.objective / before.objective - 1 if before.objective else None,
        moves=moves,
    )
    return lambda session: save_result(session, job.id, JOB_KIND, comparison)
