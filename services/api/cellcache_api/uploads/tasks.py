"""Accepting a job: all that can be checked is, and job and inputs commit together."""

from collections.abc import Callable
from typing import TypeVar
from uuid import UUID

from sqlalchemy.orm import Session

from cellcache.documents import parse
from cellcache.planning.load import assemble
from cellcache.readers.sources import FileResolver
from cellcache.schemas.base import Document
from cellcache.schemas.jobs import Job
from cellcache.schemas.problem import ProblemDocument
from cellcache.service.jobs.problems import outline_settings, save_problem_settings
from cellcache.service.jobs.records import NewJob, create_job, read_job
from cellcache_api.helpers.workshop import Workshop
from cellcache_api.intake.inputs import noting_use, take_demand, take_network
from cellcache_api.intake.networks import imply_layout
from cellcache_api.uploads.documents import read_submission
from cellcache_api.uploads.upload import Upload

Submitted = TypeVar("Submitted", bound=Document)


def accept_solve(workshop: Workshop, upload: Upload) -> Job:
    return accept_job(workshop, upload, ProblemDocument, _create)


def accept_job(
    workshop: Workshop,
    upload: Upload,
    model: type[Submitted],
    create: Callable[[Session, UUID, Submitted, FileResolver], None],
) -> Job:
    """`create` checks the document and queues the job under the id that it is given."""
    submission = read_submission(upload, model, workshop.settings)
    if submission.paths:
        imply_layout(submission.data.get("network"))
    document = parse(model, submission.data)
    with workshop.database.transaction() as session:
        job_id = submission.make_once(
            session, lambda new_id: create(session, new_id, document, submission.files)
        )
        return read_job(session, job_id)


def _create(session: Session, job_id: UUID, document: ProblemDocument, files: FileResolver) -> None:
    network_id, network = take_network(session, document.network, files)
    demand_id, demand = take_demand(session, document.demand, files)
    constraint_files, used = noting_use(files)
    problem = assemble(network, demand, document, constraint_files)
    job = NewJob(
        id=job_id,
        kind="solve",
        settings=outline_settings(document),
        time_limit_s=document.solver.time_limit_s,
        network_version_id=network_id,
        demand_version_id=demand_id,
        warnings=problem.warnings,
    )
    create_job(session, job)
    save_problem_settings(session, job_id, document, used)
