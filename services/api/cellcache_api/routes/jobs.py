"""Submitting, watching and cancelling jobs."""

import logging
from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Query, Response

from cellcache.schemas.jobs import Job, JobHistory, JobStatus
from cellcache.schemas.problem import ProblemDocument
from cellcache.schemas.stored import Page
from cellcache.service.jobs import records
from cellcache_api.access.gate import readable
from cellcache_api.http.openapi import errors, upload_body, with_location
from cellcache_api.http.parameters import CreatedAfter, OnDemand, OnNetwork, Paging, text_query
from cellcache_api.resources import Resources, UsesResources
from cellcache_api.uploads import tasks
from cellcache_api.uploads.receive import Uploaded

logger = logging.getLogger(__name__)

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

ACCEPTED = with_location(202, "The job is stored, and will reach exactly one final status.")
_LONGEST_WAIT_S = 300


def publish_job(job: Job, resources: Resources, response: Response) -> Job:
    """Tell the workers about a committed job. Every route that queues one ends with this."""
    logger.info("Accepted a job", extra={"job_id": job.id, "kind": job.kind})
    resources.publisher.publish_soon(job.id)
    response.headers["Location"] = f"{router.prefix}/{job.id}"
    return job


@router.post(
    "",
    status_code=202,
    responses=ACCEPTED,
    openapi_extra=upload_body(ProblemDocument),
)
async def submit_job(upload: Uploaded, resources: UsesResources, response: Response) -> Job:
    """Check a problem, and queue a job that solves it.

    `network` and `demand` may each name a stored one: `name` for its newest version, or `name@3`.
    """
    job = await resources.upload_pool.run(tasks.accept_solve, upload)
    return publish_job(job, resources, response)


@router.get("")
@readable
def list_jobs(
    resources: UsesResources,
    page: Paging,
    status: JobStatus | None = None,
    kind: Annotated[str | None, text_query("Such as `solve`.")] = None,
    network: OnNetwork = None,
    demand: OnDemand = None,
    parent_id: Annotated[UUID | None, Query(description="Only the child jobs of this job.")] = None,
    created_after: CreatedAfter = None,
) -> Page[Job]:
    """Jobs of every kind, newest first."""
    only = records.JobFilter(status, kind, network, demand, parent_id, created_after)
    with resources.database.transaction() as session:
        return records.list_jobs(session, only, page)


@router.get("/{job_id}", responses=errors(404))
@readable
async def get_job(
    job_id: UUID,
    resources: UsesResources,
    wait: Annotated[
        float,
        Query(
            ge=0,
            allow_inf_nan=False,
            description="Hold the answer until the job ends or this many seconds pass, "
            f"{_LONGEST_WAIT_S} at most.",
        ),
    ] = 0,
) -> Job:
    """A job's status and progress, and its `policy_id` once it has succeeded."""
    return await resources.job_watch.wait(job_id, min(wait, _LONGEST_WAIT_S))


@router.get("/{job_id}/history", responses=errors(404))
@readable
def get_job_history(job_id: UUID, resources: UsesResources) -> JobHistory:
    """The objective and its bound over time, in at most 200 points."""
    with resources.database.transaction() as session:
        return records.read_history(session, job_id)


@router.post("/{job_id}/cancel", responses=errors(404))
def cancel_job(job_id: UUID, resources: UsesResources) -> Job:
    """Cancel a queued job now, or a running one within seconds. An ended job stays as it is."""
    with resources.database.transaction() as session:
        records.cancel_job(session, job_id)
        return records.read_job(session, job_id)
