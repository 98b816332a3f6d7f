"""Describing and erasing stored demands. `demand_arrays` stores and loads them."""

import json
from collections.abc import Sequence
from uuid import UUID

from sqlalchemy import ColumnElement, delete, func, update
from sqlalchemy.orm import Session

from cellcache.schemas.jobs import CODES_WITHOUT_INPUT
from cellcache.schemas.rollout import FileTable
from cellcache.schemas.stored import StoredDemand
from cellcache.service.access import audit
from cellcache.service.db.archives import find_archive
from cellcache.service.db.rows.archives import ArchiveRow
from cellcache.service.db.rows.inputs import DemandVersionRow
from cellcache.service.db.rows.jobs import JobRow
from cellcache.service.inputs.versions import common_fields

ARCHIVE_ROLE = "demand"


def describe_demand(row: DemandVersionRow) -> StoredDemand:
    fields = row.summary | common_fields(row) | {"erased_at": row.erased_at}
    return StoredDemand.model_validate(fields)


def read_catalog(session: Session, version_id: UUID) -> FileTable | None:
    """Without loading the rest of the demand. None if it has no URLs, or has been erased."""
    archive = find_archive(session, ARCHIVE_ROLE, demand_version_id=version_id)
    if archive is None or "file_urls" not in archive:
        return None
    return FileTable(
        file=json.loads(archive.read("file_ids").tobytes()),
        size=archive.read("file_sizes").tolist() if "file_sizes" in archive else None,
        url=json.loads(archive.read("file_urls").tobytes()),
    )


def erase_demands(session: Session, which: ColumnElement[bool], actor: str, target: str) -> None:
    """Delete all that those versions, and the jobs on them, hold of any subscriber.

    Their summaries and the policies made from them stay. `actor` and `target` are for the audit.
    """
    # The update waits for a job that is storing its users' utility, so the delete finds that too.
    marking = update(DemandVersionRow).where(which, DemandVersionRow.erased_at.is_(None))
    marking = marking.values(erased_at=func.now())
    erased = session.scalars(marking.returning(DemandVersionRow.id)).all()
    if erased:
        session.execute(delete(ArchiveRow).where(ArchiveRow.demand_version_id == func.any(erased)))
        _erase_error_messages(session, erased)
        audit.record(session, actor, "demand.erase", target, version_ids=erased)


def _erase_error_messages(session: Session, version_ids: Sequence[UUID]) -> None:
    code = JobRow.error["code"].as_string()
    message = "The reason may have quoted subscriber data, and was erased with the demand."
    session.execute(
        update(JobRow)
        .where(JobRow.demand_version_id == func.any(version_ids), code.not_in(CODES_WITHOUT_INPUT))
        .values(error=func.json_build_object("code", code, "message", message))
    )
