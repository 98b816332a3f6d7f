"""Comparing two policies."""

from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Query, Response

from cellcache.schemas.comparison import (
    ComparedObjective,
    Comparison,
    ComparisonRequest,
    PolicyMoves,
)
from cellcache.schemas.jobs import Job
from cellcache.schemas.objective import Objective
from cellcache.service.jobs.records import check_queue_room, read_job, read_result
from cellcache.service.nightly.comparisons import queue_comparison
from cellcache.service.nightly.site_changes import read_moves
from cellcache_api.access.gate import readable
from cellcache_api.http.idempotency import UsesIdempotency
from cellcache_api.http.openapi import errors
from cellcache_api.resources import UsesResources
from cellcache_api.routes.jobs import ACCEPTED, publish_job

router = APIRouter(prefix="/v1", tags=["rollout"])

# A comparison applies only some of the objective's keys.
_UNUSED = {"objective": Objective.model_fields.keys() - ComparedObjective.model_fields.keys()}


@router.get("/policies/{policy_id}/moves", responses=errors(404))
@readable
def get_moves(
    policy_id: UUID,
    resources: UsesResources,
    since: Annotated[
        UUID | None, Query(description="The policy that the sites hold. By default, nothing.")
    ] = None,
) -> PolicyMoves:
    """The files and bytes that the sites would move to hold this policy's `placement`."""
    with resources.database.transaction() as session:
        return read_moves(session, policy_id, since)


@router.post("/comparisons", status_code=202, responses=ACCEPTED)
def submit_comparison(
    body: ComparisonRequest,
    resources: UsesResources,
    idempotency: UsesIdempotency,
    response: Response,
) -> Job:
    """Queue a job that evaluates two policies on the same demand."""
    with resources.database.transaction() as session:

        def create(job_id: UUID) -> None:
            check_queue_room(session, resources.settings)
            queue_comparison(session, job_id, body)

        job = read_job(session, idempotency.make_once(session, body, create, ignored=_UNUSED))
    return publish_job(job, resources, response)


@router.get("/comparisons/{job_id}", responses=errors(404, 409))
@readable
def get_comparison(job_id: UUID, resources: UsesResources) -> Comparison:
    """The result, once the job has succeeded."""
    with resources.database.transaction() as session:
        return read_result(session, job_id, "comparison", Comparison)
