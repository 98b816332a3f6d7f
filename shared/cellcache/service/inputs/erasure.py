"""Erasing the subscriber data of demands. Their summaries and policies stay readable."""

from datetime import datetime
from uuid import UUID

from sqlalchemy import ColumnElement, delete, func, update
from sqlalchemy.orm import Session

from cellcache.schemas.jobs import CODES_WITHOUT_INPUT
from cellcache.schemas.stored import VersionReference
from cellcache.service.access import audit
from cellcache.service.db.models import ArchiveRow, DemandVersionRow, JobRow
from cellcache.service.errors import ConflictError, NotFoundError
from cellcache.service.inputs.versions import find_version, lock_name

_ERASED_MESSAGE = "The reason may have quoted subscriber data, and was erased with the demand."


def erase_named_demand(session: Session, actor: str, name: str, version: int | None) -> None:
    """Erase one version of `name`, or by default all of them."""
    lock_name(session, DemandVersionRow, name)
    found = find_version(session, DemandVersionRow, name, version)
    which = DemandVersionRow.id == found.id if version else DemandVersionRow.name == name
    _erase(session, which, actor, f"demands/{name}")


def erase_demands_before(session: Session, actor: str, moment: datetime) -> None:
    _erase(session, DemandVersionRow.created_at < moment, actor, "demands")


def erase_inline_demand(
    session: Session, actor: str, job_id: UUID, demand: VersionReference | None
) -> None:
    """Erase the demand that came with a job. A named one is refused, as other jobs may use it."""
    if demand is None:
        raise NotFoundError(f"Job {job_id} has no demand.")
    if demand.name is not None:
        raise ConflictError(
            f"Job {job_id} uses the stored demand {demand.name!r}, as others may. Erase that "
            f"with DELETE /v1/demands/{{name}}?version={demand.version}."
        )
    _erase(session, DemandVersionRow.id == demand.id, actor, f"jobs/{job_id}")


def _erase(session: Session, which: ColumnElement[bool], actor: str, target: str) -> None:
    """Delete the versions' archives, and their jobs' error messages that may quote the input."""
    # This update waits for a job that is storing its users' utility, so the delete finds that too.
    marking = update(DemandVersionRow).where(which, DemandVersionRow.erased_at.is_(None))
    marking = marking.values(erased_at=func.now())
    if not (erased := session.scalars(marking.returning(DemandVersionRow.id)).all()):
        return
    session.execute(delete(ArchiveRow).where(ArchiveRow.demand_version_id == func.any(erased)))
    code = JobRow.error["code"].as_string()
    session.execute(
        update(JobRow)
        .where(JobRow.demand_version_id == func.any(erased), code.not_in(CODES_WITHOUT_INPUT))
        .values(error=func.json_build_object("code", code, "message", _ERASED_MESSAGE))
    )
    audit.record(session, actor, "demand.erase", target, version_ids=erased)
