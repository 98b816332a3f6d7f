"""A study's job, the jobs of its points, and the table that is read from their policies."""

from collections.abc import Mapping, Sequence
from typing import Any
from uuid import UUID

from sqlalchemy import select
from sqlalchemy.orm import Session

from cellcache.schemas.jobs import Job
from cellcache.schemas.policy import PolicySummary
from cellcache.schemas.problem import ProblemSettings
from cellcache.schemas.study import Study, StudyJobRow, StudyPoint, Variations
from cellcache.service.db.rows.jobs import JobRow
from cellcache.service.db.rows.policies import PolicyRow
from cellcache.service.jobs.job_results import read_job_of_kind
from cellcache.service.jobs.records import NewJob, create_job
from cellcache.study.points import problem_at, study_points, study_table

STUDY = "study"
STUDY_POINT = "study_point"

_POINT_KEYS = {"cache_size", "objective", "solver"}


def create_point_jobs(session: Session, study: Job) -> None:
    """They keep no inputs of their own, but read the study's."""
    assert study.network is not None
    assert study.demand is not None
    problem = _problem_in(study.settings)
    for point in _points_of(study):
        own = problem_at(point, problem).model_dump(mode="json", include=_POINT_KEYS)
        job = NewJob(
            kind=STUDY_POINT,
            settings=own | {"constraints": study.settings["constraints"]},
            time_limit_s=problem.solver.time_limit_s,
            network_version_id=study.network.id,
            demand_version_id=study.demand.id,
            parent_id=study.id,
        )
        create_job(session, job)


def point_document(point: Job, study_document: Mapping[str, Any]) -> dict[str, Any]:
    """The study's stored document, with that point's settings."""
    return {**study_document, **{key: point.settings[key] for key in _POINT_KEYS}}


def read_study(session: Session, job_id: UUID) -> Study:
    study = read_job_of_kind(session, job_id, STUDY)
    points, parts = _points_of(study), _read_parts(session, job_id)
    if parts:
        summaries = [part.summary and PolicySummary.model_validate(part.summary) for part in parts]
        jobs = [part._asdict() for part in parts]
    else:
        summaries = [None] * len(points)
        jobs = [{"status": "cancelled" if study.has_ended else "queued"}] * len(points)
    rows = zip(study_table(points, summaries), jobs, strict=True)
    return Study(
        id=job_id,
        status=study.status,
        metric=study.settings["objective"]["metric"],
        rows=[StudyJobRow.model_validate(row.model_dump() | job) for row, job in rows],
    )


def _read_parts(session: Session, study_id: UUID) -> Sequence[Any]:
    query = (
        select(JobRow.id.label("job_id"), JobRow.state.label("status"))
        .outerjoin(PolicyRow, PolicyRow.job_id == JobRow.id)
        .add_columns(PolicyRow.id.label("policy_id"), PolicyRow.summary)
    )
    return session.execute(query.where(JobRow.parent_id == study_id).order_by(JobRow.serial)).all()


def _points_of(study: Job) -> list[StudyPoint]:
    lists = {key: study.settings[key] for key in Variations.model_fields}
    return study_points(Variations.model_validate(lists), _problem_in(study.settings))


def _problem_in(settings: Mapping[str, Any]) -> ProblemSettings:
    return ProblemSettings.model_validate({key: settings[key] for key in _POINT_KEYS})
