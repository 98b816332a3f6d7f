"""Reading stored policies. `policy_writer` stores them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypeVar
from uuid import UUID

from sqlalchemy import select
from sqlalchemy.orm import Session

from cellcache.schemas.stored import Page, StoredPolicy
from cellcache.service.db.paging import PageRequest, read_page
from cellcache.service.db.rows.inputs import DemandVersionRow, NetworkVersionRow
from cellcache.service.db.rows.jobs import JobRow
from cellcache.service.db.rows.policies import PolicyRow, PolicySiteRow
from cellcache.service.errors import NotFoundError
from cellcache.service.inputs.versions import reference_column
from cellcache.service.policies.site_parts import SitePlacement, SiteProbabilities

Part = TypeVar("Part", SitePlacement, SiteProbabilities)

_WITH_NETWORK = (
    select(PolicyRow.id)
    .join(JobRow, JobRow.id == PolicyRow.job_id)
    .join(NetworkVersionRow, NetworkVersionRow.id == JobRow.network_version_id)
)
_POLICIES = _WITH_NETWORK.join(
    DemandVersionRow, DemandVersionRow.id == JobRow.demand_version_id
).add_columns(
    PolicyRow.job_id,
    PolicyRow.created_at,
    PolicyRow.summary,
    JobRow.settings,
    reference_column(NetworkVersionRow),
    reference_column(DemandVersionRow),
)


@dataclass(frozen=True)
class PolicyFilter:
    """`network` and `demand` are names."""

    network: str | None = None
    demand: str | None = None
    method: str | None = None
    metric: str | None = None
    created_after: datetime | None = None


def read_policy(session: Session, policy_id: UUID) -> StoredPolicy:
    row = session.execute(_POLICIES.where(PolicyRow.id == policy_id)).one_or_none()
    if row is None:
        raise no_such_policy(policy_id)
    return _describe(row)


def list_policies(session: Session, only: PolicyFilter, page: PageRequest) -> Page[StoredPolicy]:
    equal: list[tuple[Any, object]] = [
        (NetworkVersionRow.name, only.network),
        (DemandVersionRow.name, only.demand),
        (PolicyRow.method, only.method),
        (PolicyRow.metric, only.metric),
    ]
    query = _POLICIES.where(*(column == value for column, value in equal if value is not None))
    if only.created_after is not None:
        query = query.where(PolicyRow.created_at > only.created_after)
    return read_page(session, query, PolicyRow, page, _describe)


def site_numbers(session: Session, policy_id: UUID, site: str | None = None) -> range:
    """All of a policy's sites, or the one mast that has the id `site` among its ids."""
    wanted: Any = NetworkVersionRow.mast_count
    if site is not None:
        wanted = NetworkVersionRow.site_index[site].as_integer()
    query = _WITH_NETWORK.add_columns(wanted).where(PolicyRow.id == policy_id)
    row = session.execute(query).one_or_none()
    if row is None:
        raise no_such_policy(policy_id)
    if row[1] is None:
        raise NotFoundError(f"The network of policy {policy_id} has no site {site!r}.")
    return range(row[1]) if site is None else range(row[1], row[1] + 1)


def read_site_parts(
    session: Session, policy_id: UUID, part: type[Part], sites: range
) -> list[tuple[str, Part]]:
    """Each of those sites' id, and its probabilities or its placement."""
    column = PolicySiteRow.placement if part is SitePlacement else PolicySiteRow.probabilities
    rows = _read_sites(session, policy_id, column, sites)
    return [(site_id, part.unpack(data)) for site_id, data in rows]


def read_cell_utility(
    session: Session, policy_id: UUID, sites: range
) -> list[tuple[str, float | None]]:
    """Each of those sites' id, and its cell's mean utility; None where it has no requests."""
    rows = _read_sites(session, policy_id, PolicySiteRow.cell_utility, sites)
    return [(site_id, utility) for site_id, utility in rows]


def no_such_policy(policy_id: UUID) -> NotFoundError:
    return NotFoundError(f"There is no policy {policy_id}.")


def _read_sites(session: Session, policy_id: UUID, column: Any, sites: range) -> Sequence[Any]:
    rows = session.execute(
        select(PolicySiteRow.site_id, column)
        .where(PolicySiteRow.policy_id == policy_id)
        .where(PolicySiteRow.site_number.between(sites.start, sites.stop - 1))
        .order_by(PolicySiteRow.site_number)
    ).all()
    if len(rows) != len(sites):
        raise no_such_policy(policy_id)
    return rows


def _describe(row: Any) -> StoredPolicy:
    return StoredPolicy.model_validate(row.summary | row._asdict())
