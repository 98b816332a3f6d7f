"""A job that values a given or a stored policy."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from cellcache.documents import parse
from cellcache.optimize.evaluate import evaluate_policy
from cellcache.planning.load import assemble
from cellcache.planning.problem import Problem
from cellcache.planning.solve import build_model
from cellcache.schemas.evaluation import Evaluation, EvaluationSettings
from cellcache.schemas.policy import Progress
from cellcache.service.jobs.evaluations import PolicyToValue, policy_to_value
from cellcache.service.jobs.job_results import save_result
from cellcache.service.jobs.problems import load_job_parts
from cellcache.service.jobs.records import read_job
from cellcache_worker.context import JobContext, WriteResult


def run_evaluation(job: JobContext) -> WriteResult:
    job.report(Progress(stage="loading"))
    problem, policy = _load(job)
    model = build_model(problem, job.geometry.table_source(job.report, job.should_stop))
    job.report(Progress(stage="evaluating"))
    value, placement = evaluate_policy(model, policy.probabilities), policy.placement
    evaluation = Evaluation(
        **value.figures.model_dump(),
        metric=problem.objective.metric,
        placed=None if placement is None else evaluate_policy(model, placement).figures,
        user_utility_percentiles=np.percentile(value.user_utility, np.arange(101)).tolist(),
        warnings=list(policy.warnings),
    )
    return lambda session: save_result(session, job.id, "evaluation", evaluation)


def _load(job: JobContext) -> tuple[Problem, PolicyToValue]:
    with TemporaryDirectory(prefix="cellcache-") as folder, job.database.transaction() as session:
        network = read_job(session, job.id).network
        assert network is not None
        parts = load_job_parts(session, job.id, Path(folder))
        settings = parse(EvaluationSettings, parts.document)
        problem = assemble(parts.network, parts.demand, settings, parts.files)
        return problem, policy_to_value(session, problem, network.id, settings, parts.files)
