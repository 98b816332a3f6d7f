"""A schedule's job: solve from what the sites hold, and weigh the result against what is active."""

from collections.abc import Iterator

from sqlalchemy import update
from sqlalchemy.orm import Session

from cellcache.demand.indexing import take_ids
from cellcache.documents import parse
from cellcache.planning.load import assemble
from cellcache.planning.policy import Policy
from cellcache.planning.problem import Problem
from cellcache.planning.solve import evaluate
from cellcache.schemas.comparison import Moves
from cellcache.schemas.policy import Progress
from cellcache.schemas.problem import ProblemSettings
from cellcache.schemas.rollout import FileTable
from cellcache.service.db.rows.jobs import JobRow
from cellcache.service.inputs.network_documents import load_network
from cellcache.service.inputs.storage import load_demand
from cellcache.service.jobs.job_inputs import load_job_document
from cellcache.service.jobs.problems import outline_settings
from cellcache.service.nightly.changes import Changes, changes_between, sum_moves
from cellcache.service.nightly.run_inputs import save_start
from cellcache.service.nightly.run_results import Findings, Incumbent, conclude_run
from cellcache.service.nightly.run_start import RunStart
from cellcache.service.policies.policy_writer import save_policy
from cellcache_worker.context import JobContext, WriteResult
from cellcache_worker.job_kinds import solve_for


def run_scheduled(job: JobContext) -> WriteResult:
    job.report(Progress(stage="loading"))
    start, document, problem = _load(job)
    incumbent = _weigh_active(job, start, problem)
    policy = solve_for(job, problem)
    moves = sum_moves(_changes(start, document, problem, policy))
    found = Findings(
        network=start.network,
        objective=policy.summary.objective,
        incumbent=incumbent,
        is_redraw=problem.solver.redraw,
        reported_site_count=start.reported_site_count,
        moves=Moves(**moves.model_dump(exclude={"sites"})),
    )

    def write(session: Session) -> None:
        policy_id = save_policy(session, job.id, policy, problem.demand)
        save_start(session, job.id, start.tables)
        conclude_run(session, job.settings, job.id, policy_id, found)
        # Last, since the heartbeat waits for this row.
        shown = {"settings": outline_settings(document), "warnings": problem.warnings}
        session.execute(update(JobRow).filter_by(id=job.id).values(shown))

    return write


def _load(job: JobContext) -> tuple[RunStart, ProblemSettings, Problem]:
    with job.database.transaction() as session:
        row = session.get_one(JobRow, job.id)
        start = RunStart.read(session, job.settings, row.network_version_id)
        document = start.applied_to(parse(ProblemSettings, load_job_document(session, job.id)))
        network = load_network(session, row.network_version_id)
        demand = load_demand(session, row.demand_version_id)
    return start, document, assemble(network, demand, document)


def _weigh_active(job: JobContext, start: RunStart, problem: Problem) -> Incumbent | None:
    if start.active is None or start.activation_id is None:
        return None
    probabilities, _ = start.active.matrices(problem)
    tables = job.geometry.table_source(job.report, job.should_stop)
    worth = evaluate(problem, probabilities, table_source=tables)
    return Incumbent(start.activation_id, worth.objective, start.active.violation(problem))


def _changes(
    start: RunStart, document: ProblemSettings, problem: Problem, policy: Policy
) -> Iterator[tuple[str, Changes]]:
    idle = {start.masts.numbers[site] for site in document.constraints.out_of_service}
    placement, sizes = policy.placement, problem.demand.file_sizes
    size_of = None if sizes is None else dict(zip(policy.file_ids, sizes.tolist(), strict=True))

    def sized(table: FileTable) -> FileTable:
        if size_of is None:
            return FileTable(file=table.file)
        known = table.size or [None] * len(table.file)
        return FileTable(file=table.file, size=list(map(size_of.get, table.file, known)))

    for number, ids in enumerate(start.masts.ids):
        if number not in idle:
            files = placement.indices[placement.indptr[number] : placement.indptr[number + 1]]
            wanted = FileTable(file=take_ids(policy.file_ids, files))
            yield ids[0], changes_between(sized(start.holdings.files_of(ids)), sized(wanted))
