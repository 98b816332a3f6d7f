"""Stored policies and sites' contents as a document's tables, under another network's site ids."""

from sys import intern
from uuid import UUID

from sqlalchemy import select
from sqlalchemy.orm import Session

from cellcache.planning.earlier_policy import Columns, EarlierPolicy
from cellcache.service.db.rows.policies import PolicySiteRow
from cellcache.service.inputs.sites import Masts
from cellcache.service.nightly.contents import Holdings, masts_of_policy
from cellcache.service.policies.site_parts import SitePlacement, SiteProbabilities
from cellcache.service.policies.storage import no_such_policy


def read_earlier_policy(session: Session, policy_id: UUID, masts: Masts) -> EarlierPolicy:
    """Its rows for sites that are not among `masts` are left out."""
    own = masts_of_policy(session, policy_id)
    parts = select(PolicySiteRow.probabilities, PolicySiteRow.placement)
    query = parts.where(PolicySiteRow.policy_id == policy_id).order_by(PolicySiteRow.site_number)
    if not (rows := session.execute(query).all()):
        raise no_such_policy(policy_id)
    policy = EarlierPolicy(_no_rows() | {"probability": []}, _no_rows(), unknown_sites=[])
    for ids in masts.ids:
        if (number := own.number_of(ids)) is None:
            policy.unknown_sites.append(ids[0])
            continue
        chances = SiteProbabilities.unpack(rows[number].probabilities)
        _append(policy.probabilities, ids[0], chances.files)
        policy.probabilities["probability"] += chances.probabilities
        _append(policy.placement, ids[0], SitePlacement.unpack(rows[number].placement).files)
    return policy


def held_table(holdings: Holdings, masts: Masts) -> Columns:
    table = _no_rows()
    for ids in masts.ids:
        _append(table, ids[0], holdings.files_of(ids).file)
    return table


def _no_rows() -> Columns:
    return {"site": [], "file": []}


def _append(table: Columns, site: str, files: list[str]) -> None:
    table["site"] += [site] * len(files)
    # A city's million rows name far fewer files.
    table["file"] += map(intern, files)
