"""Studies: a parent job with a child job for each point, and the table of their results."""

from collections.abc import Mapping, Sequence
from typing import Any
from uuid import UUID

from sqlalchemy import select
from sqlalchemy.orm import Session

from cellcache.schemas.jobs import Job
from cellcache.schemas.policy import PolicySummary
from cellcache.schemas.problem import ProblemSettings
from cellcache.schemas.study import Study, StudyJobRow, Variations
from cellcache.service.db.models import JobRow, PolicyRow
from cellcache.service.jobs.records import NewJob, create_job, read_job_of_kind
from cellcache.study.points import Point, problem_at, study_points, study_table

_POINT_KEYS = {"cache_size", "objective", "solver"}


def create_point_jobs(session: Session, study: Job) -> None:
    """Queue a child job for each point. The children read the study's stored inputs."""
    assert study.network is not None
    assert study.demand is not None
    problem = _problem_in(study.settings)
    shared = {key: study.settings.get(key) for key in ("constraints", "reactive")}
    for point in _points_of(study):
        own = problem_at(point, problem).model_dump(mode="json", include=_POINT_KEYS)
        job = NewJob(
            kind="study_point",
            settings=own | shared,
            time_limit_s=problem.solver.time_limit_s,
            network_version_id=study.network.id,
            demand_version_id=study.demand.id,
            parent_id=study.id,
        )
        create_job(session, job)


def point_document(point: Job, study_document: Mapping[str, Any]) -> dict[str, Any]:
    """Return the study's stored document with one point's settings applied."""
    return {**study_document, **{key: point.settings[key] for key in _POINT_KEYS}}


def read_study(session: Session, job_id: UUID) -> Study:
    study = read_job_of_kind(session, job_id, "study")
    points, children = _points_of(study), _read_children(session, job_id)
    if children:
        summaries = [
            child.summary and PolicySummary.model_validate(child.summary) for child in children
        ]
        jobs = [child._asdict() for child in children]
    else:
        summaries = [None] * len(points)
        jobs = [{"status": "cancelled" if study.has_ended else "queued"}] * len(points)
    rows = zip(points, study_table(points, summaries), jobs, strict=True)
    return Study(
        id=job_id,
        status=study.status,
        metric=study.settings["objective"]["metric"],
        rows=[
            StudyJobRow.model_validate(point.model_dump() | row.model_dump() | job)
            for point, row, job in rows
        ],
    )


def _read_children(session: Session, study_id: UUID) -> Sequence[Any]:
    query = (
        select(JobRow.id.label("job_id"), JobRow.state.label("status"))
        .outerjoin(PolicyRow, PolicyRow.job_id == JobRow.id)
        .add_columns(PolicyRow.id.label("policy_id"), PolicyRow.summary)
    )
    return session.execute(query.where(JobRow.parent_id == study_id).order_by(JobRow.serial)).all()


def _points_of(study: Job) -> list[Point]:
    lists = {key: study.settings[key] for key in Variations.model_fields}
    return study_points(Variations.model_validate(lists), _problem_in(study.settings))


def _problem_in(settings: Mapping[str, Any]) -> ProblemSettings:
    return ProblemSettings.model_validate({key: settings[key] for key in _POINT_KEYS})
