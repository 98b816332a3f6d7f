"""Storing a schedule, once it is clear that a run would be accepted now."""

from typing import Any

from sqlalchemy.orm import Session

from cellcache.documents import parse
from cellcache.errors import InputError
from cellcache.planning.load import assemble
from cellcache.readers.kinds import BUDGETS, SITE_FILES
from cellcache.readers.read import read_table
from cellcache.readers.sources import FileResolver
from cellcache.schemas.base import FileReference
from cellcache.schemas.schedules import Schedule, ScheduleDocument
from cellcache.service.access import audit
from cellcache.service.db.clock import database_now
from cellcache.service.jobs.problems import outline_settings
from cellcache.service.nightly import schedules
from cellcache.service.nightly.run_start import RunStart
from cellcache.service.nightly.timetable import Timetable
from cellcache_api.helpers.workshop import Workshop
from cellcache_api.intake.inputs import take_demand, take_network
from cellcache_api.uploads.documents import read_submission
from cellcache_api.uploads.upload import Upload

_TABLES = {"pinned": SITE_FILES, "banned": SITE_FILES, "fill_budget": BUDGETS}
_SECTIONS = ("objective", "solver", "constraints")


def store_schedule(workshop: Workshop, upload: Upload) -> Schedule:
    submission = read_submission(upload, ScheduleDocument, workshop.settings)
    with workshop.database.transaction() as session:
        return _save(workshop, session, upload, submission.data, submission.files)


def store_changed_schedule(workshop: Workshop, upload: Upload) -> Schedule:
    submission = read_submission(upload, ScheduleDocument, workshop.settings)
    name = upload.path_parameters["name"]
    with workshop.database.transaction() as session:
        schedules.lock_schedule_name(session, name)
        data = _patched(schedules.read_schedule_document(session, name), submission.data, _SECTIONS)
        return _save(workshop, session, upload, data, submission.files)


def _save(
    workshop: Workshop, session: Session, upload: Upload, data: object, files: FileResolver
) -> Schedule:
    document, name = parse(ScheduleDocument, data), upload.path_parameters["name"]
    _check_own_keys(session, document)
    network_id, network = take_network(session, document.network, files)
    _, demand = take_demand(session, document.demand, files)
    start = RunStart.read(session, workshop.settings, network_id)
    assemble(network, demand, start.applied_to(document), files)
    document = _with_files_written_out(document, files)
    schedules.save_schedule(session, name, document, outline_settings(document))
    audit.record(session, upload.actor, "schedule.save", f"schedules/{name}")
    return schedules.read_schedule(session, name)


def _check_own_keys(session: Session, document: ScheduleDocument) -> None:
    Timetable(document.cron, document.time_zone).check(database_now(session))
    for key in ("network", "demand"):
        if "@" in getattr(document, key):
            raise InputError(key, "should be a name without a version: each run takes the newest")
    for key in ("current", "previous"):
        if getattr(document.constraints, key) is not None:
            reason = "comes from the rollout at each run; leave it out, and let the sites report"
            raise InputError(f"constraints.{key}", reason)


def _with_files_written_out(document: ScheduleDocument, files: FileResolver) -> ScheduleDocument:
    tables = {}
    for key, kind in _TABLES.items():
        if isinstance(source := getattr(document.constraints, key), str | FileReference):
            table = read_table(source, kind, place=f"constraints.{key}", files=files)
            tables[key] = table.frame.to_dict(as_series=False)
    constraints = document.constraints.model_copy(update=tables)
    return document.model_copy(update={"constraints": constraints})


def _patched(old: dict[str, Any], patch: object, sections: tuple[str, ...] = ()) -> object:
    """Null takes a key back to its default. Only `sections` are merged; a table is replaced."""
    if not isinstance(patch, dict):
        return patch
    merged = old | patch | {key: _patched(old[key], patch[key]) for key in sections if key in patch}
    return {key: value for key, value in merged.items() if value is not None}
