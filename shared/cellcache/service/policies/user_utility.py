"""What a policy is worth to each subscriber. It is erased with the demand."""

from collections.abc import Sequence
from uuid import UUID

from sqlalchemy.orm import Session

from cellcache.arrays import Floats
from cellcache.service.db.archives import find_archive, write_archive
from cellcache.service.db.rows.inputs import DemandVersionRow
from cellcache.service.db.rows.jobs import JobRow
from cellcache.service.errors import ErasedError
from cellcache.service.policies.storage import read_policy

_ROLE = "user utility"


def save_user_utility(
    session: Session, job_id: UUID, user_ids: Sequence[str], utility: Floats
) -> None:
    """Nothing is kept if the demand was erased while the job ran."""
    demand_id = session.get_one(JobRow, job_id).demand_version_id
    demand = session.get_one(DemandVersionRow, demand_id, with_for_update={"read": True})
    if demand.erased_at is None:
        entries = {"user_ids": list(user_ids), "utility": utility}
        write_archive(session, _ROLE, entries, job_id=job_id, demand_version_id=demand_id)


def read_user_utility(session: Session, policy_id: UUID) -> tuple[list[str], Floats]:
    archive = find_archive(session, _ROLE, job_id=read_policy(session, policy_id).job_id)
    if archive is None:
        raise ErasedError(f"The demand behind policy {policy_id} has been erased.")
    return archive.read("user_ids"), archive.read("utility")
