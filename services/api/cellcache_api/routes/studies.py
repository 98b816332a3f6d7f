"""Jobs that answer a question: studies, replays and evaluations."""

from uuid import UUID

from fastapi import APIRouter, Response

from cellcache.schemas.evaluation import Evaluation, EvaluationDocument
from cellcache.schemas.jobs import Job
from cellcache.schemas.replay import ReplayDocument, ReplayReport
from cellcache.schemas.study import Study, StudyDocument, StudyJobRow
from cellcache.service.jobs.records import read_result
from cellcache.service.jobs.studies import read_study
from cellcache_api.access.gate import readable
from cellcache_api.http.downloads import WantedFormat, table_answer, table_response
from cellcache_api.http.openapi import errors, upload_body
from cellcache_api.resources import UsesResources
from cellcache_api.routes.jobs import ACCEPTED, publish_job
from cellcache_api.uploads import tasks
from cellcache_api.uploads.receive import Uploaded

router = APIRouter(prefix="/v1", tags=["studies"])


@router.post(
    "/studies", status_code=202, responses=ACCEPTED, openapi_extra=upload_body(StudyDocument)
)
async def submit_study(upload: Uploaded, resources: UsesResources, response: Response) -> Job:
    """Queue a job that solves one problem by several methods, fairness weights or cache sizes.

    Each combination runs as a job of its own. Cancelling the study cancels those still open.
    """
    job = await resources.upload_pool.run(tasks.accept_study, upload)
    return publish_job(job, resources, response)


@router.get("/studies/{job_id}", responses=table_answer(Study) | errors(404))
@readable
def get_study(job_id: UUID, resources: UsesResources, wanted: WantedFormat) -> Response:
    """The study's table, at any time. A point's figures are null until it has succeeded."""
    with resources.database.transaction() as session:
        study = read_study(session, job_id)
    if wanted == "json":
        headers = {"Vary": "Accept"}
        return Response(study.model_dump_json(), headers=headers, media_type="application/json")
    rows = [row.model_dump(mode="json") for row in study.rows]
    # The newer columns go last, since programs may read the others by their position.
    keys = sorted(StudyJobRow.model_fields, key=lambda key: key.startswith("placed_"))
    columns = {key: [row[key] for row in rows] for key in keys}
    return table_response(StudyJobRow, lambda: [columns], wanted, f"study-{job_id}", keys)


@router.post(
    "/replays", status_code=202, responses=ACCEPTED, openapi_extra=upload_body(ReplayDocument)
)
async def submit_replay(upload: Uploaded, resources: UsesResources, response: Response) -> Job:
    """Queue a job that learns from a log up to `split`, and plays the later requests.

    `demand` holds a `log`, or names a stored demand that was learned from one.
    """
    job = await resources.upload_pool.run(tasks.accept_replay, upload)
    return publish_job(job, resources, response)


@router.get("/replays/{job_id}", responses=errors(404, 409))
@readable
def get_replay(job_id: UUID, resources: UsesResources) -> ReplayReport:
    """The report, once the job has succeeded."""
    with resources.database.transaction() as session:
        return read_result(session, job_id, "replay", ReplayReport)


@router.post(
    "/evaluations",
    status_code=202,
    responses=ACCEPTED,
    openapi_extra=upload_body(EvaluationDocument),
)
async def submit_evaluation(upload: Uploaded, resources: UsesResources, response: Response) -> Job:
    """Queue a job that evaluates a stored policy, or a table of probabilities, on any demand."""
    return publish_job(
        await resources.upload_pool.run(tasks.accept_evaluation, upload), resources, response
    )


@router.get("/evaluations/{job_id}", responses=errors(404, 409))
@readable
def get_evaluation(job_id: UUID, resources: UsesResources) -> Evaluation:
    """The figures, once the job has succeeded."""
    with resources.database.transaction() as session:
        return read_result(session, job_id, "evaluation", Evaluation)
