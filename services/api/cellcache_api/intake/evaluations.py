"""Accepting a job that values a given or a stored policy."""

from uuid import UUID

from sqlalchemy.orm import Session

from cellcache.demand.demand import Demand
from cellcache.network.network import Network
from cellcache.planning.load import assemble
from cellcache.readers.sources import FileResolver
from cellcache.schemas.evaluation import EvaluationDocument, EvaluationSettings
from cellcache.schemas.jobs import Job
from cellcache.schemas.objective import Objective
from cellcache.schemas.stored import StoredPolicy
from cellcache.service.inputs.network_documents import load_network
from cellcache.service.inputs.storage import load_demand
from cellcache.service.jobs.evaluations import policy_to_value
from cellcache.service.jobs.job_inputs import save_job_inputs
from cellcache.service.jobs.problems import outline_settings
from cellcache.service.jobs.records import NewJob, create_job
from cellcache.service.policies.storage import read_policy
from cellcache_api.helpers.workshop import Workshop
from cellcache_api.intake.inputs import blaming, noting_use, take_demand, take_network
from cellcache_api.uploads.tasks import accept_job
from cellcache_api.uploads.upload import Upload


def accept_evaluation(workshop: Workshop, upload: Upload) -> Job:
    return accept_job(workshop, upload, EvaluationDocument, _create)


def _create(session: Session, job_id: UUID, given: EvaluationDocument, files: FileResolver) -> None:
    with blaming("policy_id"):
        policy = None if given.policy_id is None else read_policy(session, given.policy_id)
    network_id, network = _network(session, given, policy, files)
    demand_id, demand = _demand(session, given, policy, files)
    settings = given if policy is None else _filled_from(policy, given)
    own_files, used = noting_use(files)
    problem = assemble(network, demand, settings, own_files)
    document = settings.model_dump(mode="json", include=set(EvaluationSettings.model_fields))
    job = NewJob(
        id=job_id,
        kind="evaluation",
        settings=outline_settings(settings) | {"policy_id": document["policy_id"]},
        time_limit_s=settings.solver.time_limit_s,
        network_version_id=network_id,
        demand_version_id=demand_id,
        warnings=policy_to_value(session, problem, network_id, settings, own_files).warnings,
    )
    create_job(session, job)
    save_job_inputs(session, job_id, document, used)


def _filled_from(policy: StoredPolicy, given: EvaluationDocument) -> EvaluationDocument:
    own = {
        "cache_size": policy.settings["cache_size"],
        "objective": Objective.model_validate(policy.settings["objective"]),
    }
    return given.model_copy(update={key: own[key] for key in own.keys() - given.model_fields_set})


def _network(
    session: Session, given: EvaluationDocument, policy: StoredPolicy | None, files: FileResolver
) -> tuple[UUID, Network]:
    if given.network is not None:
        return take_network(session, given.network, files)
    assert policy is not None
    return policy.network.id, load_network(session, policy.network.id)


def _demand(
    session: Session, given: EvaluationDocument, policy: StoredPolicy | None, files: FileResolver
) -> tuple[UUID, Demand]:
    if given.demand is not None:
        return take_demand(session, given.demand, files)
    assert policy is not None
    with blaming("demand"):
        return policy.demand.id, load_demand(session, policy.demand.id)
