"""Checking and queueing a job that compares two policies."""

from uuid import UUID

from sqlalchemy.orm import Session

from cellcache.errors import InputError
from cellcache.schemas.comparison import ComparisonRequest
from cellcache.schemas.stored import StoredPolicy
from cellcache.service.db.rows.inputs import DemandVersionRow
from cellcache.service.errors import NotFoundError
from cellcache.service.inputs.versions import find_reference, get_version
from cellcache.service.jobs.records import NewJob, create_job
from cellcache.service.nightly.site_changes import check_shared_sites
from cellcache.service.policies.storage import read_policy

JOB_KIND = "comparison"

_TIME_LIMIT_S = 600


def create_comparison(session: Session, job_id: UUID, request: ComparisonRequest) -> None:
    _policy(session, request.before, "before")
    after = _policy(session, request.after, "after")
    check_shared_sites(session, request.before, request.after, place="before")
    settings = request.model_dump(mode="json")
    job = NewJob(
        id=job_id,
        kind=JOB_KIND,
        settings=settings | {"objective": settings["objective"] or after.settings["objective"]},
        time_limit_s=_TIME_LIMIT_S,
        network_version_id=after.network.id,
        demand_version_id=_demand(session, request.demand, after),
    )
    create_job(session, job)


def _policy(session: Session, policy_id: UUID, place: str) -> StoredPolicy:
    try:
        return read_policy(session, policy_id)
    except NotFoundError:
        raise InputError(place, f"there is no policy {policy_id}") from None


def _demand(session: Session, reference: str | None, after: StoredPolicy) -> UUID:
    try:
        if reference is None:
            row = get_version(session, DemandVersionRow, after.demand.id)
        else:
            row = find_reference(session, DemandVersionRow, reference)
    except NotFoundError as error:
        raise InputError("demand", str(error)) from None
    if row.erased_at is not None:
        raise InputError("demand", "has been erased; name another stored one")
    return row.id
