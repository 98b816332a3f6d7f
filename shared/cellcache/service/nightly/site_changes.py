"""One site's way to its manifest, and all sites' way from one policy to another."""

from uuid import UUID

from sqlalchemy.orm import Session

from cellcache.errors import InputError
from cellcache.schemas.comparison import PolicyMoves
from cellcache.schemas.rollout import FileTable, Since, SiteChanges
from cellcache.service.db.rows.rollout import RolloutRow
from cellcache.service.errors import NotFoundError
from cellcache.service.inputs.erasure import read_catalog
from cellcache.service.inputs.sites import MastIds, find_mast
from cellcache.service.nightly.activations import get_rollout
from cellcache.service.nightly.changes import (
    NO_FILES,
    Changes,
    changes_between,
    described,
    sum_moves,
    total_size,
    urls_of,
)
from cellcache.service.nightly.contents import (
    Holdings,
    PolicyContents,
    job_of_policy,
    masts_of_policy,
    sites_out_of_service,
    unpack_files,
)
from cellcache.service.nightly.site_reports import replaced_files
from cellcache.service.policies.storage import no_such_policy, read_policy
from cellcache.settings import Settings


def read_changes(
    session: Session,
    settings: Settings,
    network: str,
    site: str,
    since: Since | None = None,
    policy_id: UUID | None = None,
) -> SiteChanges:
    """Towards the active policy, unless `policy_id` names another."""
    # While this row is held on to, later look-ups get the same one, whoever activates meanwhile.
    rollout = session.get(RolloutRow, network)
    policy_id = policy_id or get_rollout(session, network).policy_id
    ids = _mast_in(session, policy_id, network, site)
    holdings = Holdings.read(session, settings, network, ids)
    since = since or _likely_start(holdings, rollout, policy_id, ids)
    held = _held(session, holdings, since, network, ids)
    wanted = _wanted(session, policy_id, ids)
    evict, fetch = changes_between(held, held if wanted is None else wanted)
    if rollout and holdings.active and not all(urls_of(evict)):
        evict = described(evict, holdings.active.files_of(ids))
        evict = described(evict, replaced_files(session, rollout, ids))
    if wanted is not None and wanted.url is not None and not all(urls_of(evict)):
        evict = described(evict, _catalog_of(session, policy_id))
    return SiteChanges(
        network=network,
        site=ids[0],
        policy_id=policy_id,
        since=since,
        in_service=wanted is not None,
        evict=evict,
        fetch=fetch,
        fetch_size=total_size(fetch),
    )


def read_moves(session: Session, policy_id: UUID, since_id: UUID | None) -> PolicyMoves:
    """Sites are matched by id. Without `since_id`, they start empty."""
    after = PolicyContents.read(session, policy_id)
    before = None
    if since_id is not None:
        check_shared_sites(session, since_id, policy_id, place="since")
        before = PolicyContents.read(session, since_id)
    idle = sites_out_of_service(session, policy_id)

    def changes(number: int, ids: MastIds) -> Changes:
        held = before and before.files_of(ids)
        return changes_between(held or NO_FILES, unpack_files(after.packed[number]))

    masts = enumerate(after.masts.ids)
    return sum_moves((ids[0], changes(number, ids)) for number, ids in masts if number not in idle)


def check_shared_sites(session: Session, policy_id: UUID, other_id: UUID, *, place: str) -> None:
    ours, theirs = (masts_of_policy(session, each).numbers for each in (policy_id, other_id))
    if ours.keys().isdisjoint(theirs):
        raise InputError(place, f"has no site in common with policy {other_id}")


def _mast_in(session: Session, policy_id: UUID, network: str, site: str) -> MastIds:
    _check_made_for(session, policy_id, network)
    if (ids := masts_of_policy(session, policy_id).ids_of(site)) is None:
        raise not_in_policy(session, network, site)
    return ids


def not_in_policy(session: Session, network: str, site: str) -> NotFoundError:
    find_mast(session, network, site)
    return NotFoundError(
        f"The policy was made for a version of {network!r} without the site {site!r}. "
        "Solve on the newest version, and activate that."
    )


def _check_made_for(session: Session, policy_id: UUID, network: str) -> None:
    """A site's key must not open the policies of another network."""
    if read_policy(session, policy_id).network.name not in (None, network):
        raise no_such_policy(policy_id)


def _likely_start(
    holdings: Holdings, rollout: RolloutRow | None, policy_id: UUID, ids: MastIds
) -> Since:
    if holdings.standing_report(ids) is not None:
        return "reported"
    if rollout is None:
        return "empty"
    is_active = rollout.policy_id == policy_id
    return (rollout.replaced_policy_id if is_active else rollout.policy_id) or "empty"


def _held(
    session: Session, holdings: Holdings, since: Since, network: str, ids: MastIds
) -> FileTable:
    if since == "empty":
        return NO_FILES
    if since == "reported":
        if (report := holdings.reports.latest_of(ids)) is None:
            raise NotFoundError(f"The site {ids[0]!r} has not reported its contents.")
        return unpack_files(report.files)
    try:
        _check_made_for(session, since, network)
    except NotFoundError:
        raise NotFoundError(
            f"The network {network!r} has no policy {since}; it may have been pruned. "
            "Report the site's contents, and ask with since=reported."
        ) from None
    return PolicyContents.read(session, since, ids).files_of(ids) or NO_FILES


def _wanted(session: Session, policy_id: UUID, ids: MastIds) -> FileTable | None:
    """None for a site that is out of service."""
    contents = PolicyContents.read(session, policy_id, ids)
    if (manifest := contents.manifest_of(ids)) is not None:
        is_idle = manifest.kept is not None
    else:
        is_idle = contents.masts.number_of(ids) in sites_out_of_service(session, policy_id)
    return None if is_idle else contents.files_of(ids)


def _catalog_of(session: Session, policy_id: UUID) -> FileTable | None:
    """For files that a site holds though no manifest asked for them."""
    demand_id = job_of_policy(session, policy_id).demand_version_id
    assert demand_id is not None
    return read_catalog(session, demand_id)
