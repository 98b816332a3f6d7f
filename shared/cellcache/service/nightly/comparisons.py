"""Comparing two policies: the files that sites would move, and a job that evaluates both."""

from uuid import UUID

from sqlalchemy.orm import Session

from cellcache.errors import InputError
from cellcache.schemas.comparison import ComparisonRequest
from cellcache.schemas.problem import ProblemSettings
from cellcache.schemas.stored import StoredPolicy
from cellcache.service.db.models import DemandVersionRow, NetworkVersionRow
from cellcache.service.inputs.versions import as_bad_input, find_reference, get_version
from cellcache.service.jobs.records import NewJob, create_job
from cellcache.service.policies.queries import check_shared_sites, read_policy

_TIME_LIMIT_S = 600


def queue_comparison(session: Session, job_id: UUID, request: ComparisonRequest) -> None:
    _comparable_policy(session, request.before, "before")
    after = _comparable_policy(session, request.after, "after")
    check_shared_sites(session, request.before, request.after, place="before")
    with as_bad_input("demand"):
        reference = after.demand.id if request.demand is None else request.demand
        demand = find_reference(session, DemandVersionRow, reference)
    if demand.erased_at is not None:
        raise InputError("demand", "has been erased; name another stored one")
    if request.objective is not None:
        layout = get_version(session, NetworkVersionRow, after.network.id).layout
        objective = ProblemSettings(objective=request.objective).for_layout(layout).objective
        request = request.model_copy(update={"objective": objective})
    settings = request.model_dump(mode="json")
    job = NewJob(
        id=job_id,
        kind="comparison",
        settings=settings | {"objective": settings["objective"] or after.settings["objective"]},
        time_limit_s=_TIME_LIMIT_S,
        network_version_id=after.network.id,
        demand_version_id=demand.id,
    )
    create_job(session, job)


def _comparable_policy(session: Session, policy_id: UUID, place: str) -> StoredPolicy:
    with as_bad_input(place):
        policy = read_policy(session, policy_id)
    if policy.reactive is not None:
        raise InputError(
            place,
            "was made with `reactive`, and a comparison would count only its pinned tier. Run a "
            "replay to judge such plans, or GET /v1/policies/{id}/moves for the pinned files that "
            "would move",
        )
    return policy
