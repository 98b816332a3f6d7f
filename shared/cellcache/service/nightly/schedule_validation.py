"""Validating a new or changed schedule, by building the problem that a run would solve now."""

from typing import Any

from sqlalchemy.orm import Session

from cellcache.documents import parse
from cellcache.errors import InputError
from cellcache.readers.kinds import BUDGETS, SITE_FILES
from cellcache.readers.read import read_table
from cellcache.readers.sources import FileResolver
from cellcache.schemas.base import FileReference
from cellcache.schemas.schedules import ScheduleDocument
from cellcache.service.db.database import database_now
from cellcache.service.jobs.problems import JobInputs
from cellcache.service.nightly.run import RunStart
from cellcache.service.nightly.schedules import lock_schedule_name, read_schedule_document
from cellcache.service.nightly.timetable import Timetable
from cellcache.settings import Settings

_TABLES = {"pinned": SITE_FILES, "banned": SITE_FILES, "fill_budget": BUDGETS}
_SECTIONS = ("objective", "solver", "constraints")


def validate_schedule(
    session: Session, settings: Settings, data: object, files: FileResolver
) -> ScheduleDocument:
    """Parse and check a schedule, and return it with its uploaded tables inline."""
    document = parse(ScheduleDocument, data)
    _check_own_keys(session, document)
    inputs = JobInputs.resolve(session, document.network, document.demand, files)
    document = document.for_layout(inputs.layout)
    inputs.assemble(RunStart.read(session, settings, inputs.network_id).applied_to(document))
    return _with_inline_tables(document, files)


def apply_patch(session: Session, name: str, patch: object) -> object:
    """Lock a stored schedule, and return its document with the patch's keys applied."""
    lock_schedule_name(session, name)
    return _patched(read_schedule_document(session, name), patch, _SECTIONS)


def _check_own_keys(session: Session, document: ScheduleDocument) -> None:
    Timetable(document.cron, document.time_zone).check(database_now(session))
    for key in ("network", "demand"):
        if "@" in getattr(document, key):
            raise InputError(key, "should be a name without a version: each run takes the newest")
    for key in ("current", "previous"):
        if getattr(document.constraints, key) is not None:
            reason = "comes from the rollout at each run; leave it out, and let the sites report"
            raise InputError(f"constraints.{key}", reason)


def _with_inline_tables(document: ScheduleDocument, files: FileResolver) -> ScheduleDocument:
    tables = {}
    for key, kind in _TABLES.items():
        if isinstance(source := getattr(document.constraints, key), str | FileReference):
            table = read_table(source, kind, place=f"constraints.{key}", files=files)
            tables[key] = table.frame.to_dict(as_series=False)
    constraints = document.constraints.model_copy(update=tables)
    return document.model_copy(update={"constraints": constraints})


def _patched(old: dict[str, Any], patch: object, sections: tuple[str, ...] = ()) -> object:
    """Merge `sections` key by key, and replace all other values. Null restores a default."""
    if not isinstance(patch, dict):
        return patch
    merged = old | patch | {key: _patched(old[key], patch[key]) for key in sections if key in patch}
    return {key: value for key, value in merged.items() if value is not None}
