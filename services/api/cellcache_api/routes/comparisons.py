"""Comparing two policies."""

from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Query, Response

from cellcache.schemas.comparison import Comparison, ComparisonRequest, PolicyMoves
from cellcache.schemas.jobs import Job
from cellcache.service.jobs.job_results import read_result
from cellcache.service.jobs.records import check_queue_room, read_job
from cellcache.service.nightly.comparisons import JOB_KIND, create_comparison
from cellcache.service.nightly.site_changes import read_moves
from cellcache_api.access.rules import readable
from cellcache_api.http.idempotency import UsesOnce
from cellcache_api.http.openapi import errors
from cellcache_api.resources import UsesService
from cellcache_api.routes.jobs import ACCEPTED, hand_to_workers

router = APIRouter(prefix="/v1", tags=["rollout"])


@router.get("/policies/{policy_id}/moves", responses=errors(404))
@readable
def get_moves(
    policy_id: UUID,
    service: UsesService,
    since: Annotated[
        UUID | None, Query(description="The policy that the sites hold. By default, nothing.")
    ] = None,
) -> PolicyMoves:
    """The files and bytes that the sites would move to hold this policy's contents."""
    with service.database.transaction() as session:
        return read_moves(session, policy_id, since)


@router.post("/comparisons", status_code=202, responses=ACCEPTED)
def submit_comparison(
    body: ComparisonRequest, service: UsesService, once: UsesOnce, response: Response
) -> Job:
    """Queue a job that values two policies on the same demand."""
    with service.database.transaction() as session:

        def create(job_id: UUID) -> None:
            check_queue_room(session, service.settings)
            create_comparison(session, job_id, body)

        job = read_job(session, once.make(session, body, create))
    return hand_to_workers(job, service, response)


@router.get("/comparisons/{job_id}", responses=errors(404, 409))
@readable
def get_comparison(job_id: UUID, service: UsesService) -> Comparison:
    """The result, once the job has succeeded."""
    with service.database.transaction() as session:
        return read_result(session, job_id, JOB_KIND, Comparison)
