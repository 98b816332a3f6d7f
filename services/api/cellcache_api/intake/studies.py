"""Accepting studies and replays. As with a solve, all that can be checked is."""

from uuid import UUID

from sqlalchemy.orm import Session

from cellcache.readers.sources import FileResolver
from cellcache.schemas.jobs import Job
from cellcache.schemas.replay import ReplayDocument, ReplaySettings
from cellcache.schemas.study import StudyDocument, Variations
from cellcache.service.jobs.job_inputs import save_job_inputs
from cellcache.service.jobs.problems import outline_settings, save_problem_settings
from cellcache.service.jobs.records import NewJob, create_job
from cellcache.service.jobs.studies import STUDY
from cellcache.simulation.plan import plan_replay
from cellcache.study.check import check_study
from cellcache_api.helpers.workshop import Workshop
from cellcache_api.intake.inputs import noting_use, take_demand, take_network
from cellcache_api.uploads.tasks import accept_job
from cellcache_api.uploads.upload import Upload

# A study's own job only makes its points' jobs, and later looks at how they ended.
_STUDY_TIME_LIMIT_S = 60


def accept_study(workshop: Workshop, upload: Upload) -> Job:
    return accept_job(workshop, upload, StudyDocument, _create_study)


def accept_replay(workshop: Workshop, upload: Upload) -> Job:
    return accept_job(workshop, upload, ReplayDocument, _create_replay)


def _create_study(
    session: Session, job_id: UUID, study: StudyDocument, files: FileResolver
) -> None:
    network_id, network = take_network(session, study.network, files)
    demand_id, demand = take_demand(session, study.demand, files)
    constraint_files, used = noting_use(files)
    job = NewJob(
        id=job_id,
        kind=STUDY,
        settings=outline_settings(study) | study.model_dump(include=set(Variations.model_fields)),
        time_limit_s=_STUDY_TIME_LIMIT_S,
        network_version_id=network_id,
        demand_version_id=demand_id,
        warnings=check_study(study, study, network, demand, constraint_files),
    )
    create_job(session, job)
    save_problem_settings(session, job_id, study, used)


def _create_replay(
    session: Session, job_id: UUID, replay: ReplayDocument, files: FileResolver
) -> None:
    network_id, network = take_network(session, replay.network, files)
    demand_id, demand = take_demand(session, replay.demand, files)
    constraint_files, used = noting_use(files)
    plan = plan_replay(network, demand, replay, constraint_files)
    document = replay.model_dump(mode="json", include=set(ReplaySettings.model_fields))
    job = NewJob(
        id=job_id,
        kind="replay",
        settings=document | outline_settings(replay),
        time_limit_s=plan.time_limit_s,
        network_version_id=network_id,
        demand_version_id=demand_id,
        warnings=plan.whole.warnings,
    )
    create_job(session, job)
    save_job_inputs(session, job_id, document, used)
