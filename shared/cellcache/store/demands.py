"""Describing and erasing stored demands. `demand_arrays` stores and loads them."""

from sqlalchemy import ColumnElement, delete, func, update
from sqlalchemy.orm import Session

from cellcache.formats.documents.stored import StoredDemand
from cellcache.store.rows.archives import ArchiveRow
from cellcache.store.rows.inputs import DemandVersionRow
from cellcache.store.versions import common_fields


def describe_demand(row: DemandVersionRow) -> StoredDemand:
    fields = row.summary | common_fields(row) | {"erased_at": row.erased_at}
    return StoredDemand.model_validate(fields)


def erase_demands(session: Session, which: ColumnElement[bool]) -> None:
    """Delete all that those versions, and the jobs on them, hold of any subscriber.

    Their summaries and the policies made from them stay.
    """
    # The update waits for a job that is storing its users' utility, so the delete finds that too.
    marking = update(DemandVersionRow).where(which, DemandVersionRow.erased_at.is_(None))
    erased = session.scalars(marking.values(erased_at=func.now()).returning(DemandVersionRow.id))
    session.execute(delete(ArchiveRow).where(ArchiveRow.demand_version_id.in_(erased.all())))
