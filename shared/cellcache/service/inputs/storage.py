"""Storing a demand's arrays and ids, and reading them back bit for bit."""

from uuid import UUID

from sqlalchemy.orm import Session

from cellcache.demand.demand import Demand
from cellcache.demand.serialization import from_arrays, to_arrays
from cellcache.demand.summary import summarize
from cellcache.service.db.archives import find_archive, write_archive
from cellcache.service.db.rows.inputs import DemandVersionRow
from cellcache.service.errors import ErasedError
from cellcache.service.inputs.erasure import ARCHIVE_ROLE
from cellcache.service.inputs.versions import get_version, next_version


def save_demand(session: Session, version_id: UUID, name: str | None, demand: Demand) -> None:
    """`demand` is as `build_demand` gave it, and not bound to a network."""
    summary = summarize(demand).model_dump(mode="json", exclude={"warnings", "columns"})
    row = DemandVersionRow(
        id=version_id,
        name=name,
        version=next_version(session, DemandVersionRow, name),
        warnings=demand.warnings,
        columns=demand.columns,
        summary=summary,
    )
    session.add(row)
    session.flush()
    write_archive(session, ARCHIVE_ROLE, to_arrays(demand), demand_version_id=version_id)


def load_demand(session: Session, version_id: UUID | None) -> Demand:
    row = get_version(session, DemandVersionRow, version_id)
    archive = find_archive(session, ARCHIVE_ROLE, demand_version_id=row.id)
    if archive is None:
        which = f"Version {row.version} of the demand {row.name!r}" if row.name else "The demand"
        raise ErasedError(f"{which} has been erased. Send the data again.")
    return from_arrays(archive.read_all())
