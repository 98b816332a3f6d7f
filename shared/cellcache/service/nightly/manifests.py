"""Writing the sites' manifests when a policy is activated, and reading them at speed."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any
from uuid import UUID

from sqlalchemy import (
    Connection,
    Text,
    bindparam,
    delete,
    func,
    insert,
    literal_column,
    select,
    true,
)
from sqlalchemy.dialects.postgresql import ARRAY
from sqlalchemy.orm import Session

from cellcache.schemas.rollout import Manifest
from cellcache.service.db.clock import database_now
from cellcache.service.db.rows.inputs import NetworkVersionRow
from cellcache.service.db.rows.policies import PolicySiteRow
from cellcache.service.db.rows.rollout import ManifestRow, RolloutRow
from cellcache.service.nightly.changes import files_digest, manifest_digest
from cellcache.service.nightly.contents import (
    PACKED_MANIFEST,
    SAME_SITE,
    Holdings,
    PolicyContents,
    pack_files,
    sites_out_of_service,
    unpack_files,
)

_ASKED = (
    func.unnest(bindparam("networks", type_=ARRAY(Text)), bindparam("sites", type_=ARRAY(Text)))
    .table_valued("network", "site")
    .render_derived("asked")
)
# Postgres has no statistics of a policy that was just activated, and left to itself would scan all
# its manifests for each site. It can't merge subqueries with OFFSET or LIMIT, so each is a look-up.
_NUMBERED = (
    select(
        _ASKED.c.network,
        _ASKED.c.site,
        RolloutRow.policy_id,
        NetworkVersionRow.site_index[_ASKED.c.site].as_integer().label("number"),
    )
    .select_from(_ASKED)
    .join(RolloutRow, RolloutRow.network == _ASKED.c.network)
    .join(NetworkVersionRow, NetworkVersionRow.id == RolloutRow.network_version_id)
    .offset(literal_column("0"))
    .subquery()
)
_MANIFEST = (
    select(
        PolicySiteRow.site_id,
        ManifestRow.policy_id,
        ManifestRow.tag,
        ManifestRow.kept.is_(None).label("in_service"),
        PACKED_MANIFEST.label("files"),
    )
    .join_from(ManifestRow, PolicySiteRow, SAME_SITE)
    .where(ManifestRow.policy_id == _NUMBERED.c.policy_id)
    .where(ManifestRow.site_number == _NUMBERED.c.number)
    .limit(literal_column("1"))
    .lateral()
)
_MANIFESTS = select(_NUMBERED.c.network, _NUMBERED.c.site, _MANIFEST).join_from(
    _NUMBERED, _MANIFEST, true()
)


@dataclass(frozen=True)
class PackedManifest:
    network: str
    site: str
    policy_id: UUID
    tag: str
    """Stays the same for as long as the site is asked for the same files."""
    in_service: bool
    files: bytes

    def unpack(self) -> Manifest:
        return Manifest(
            network=self.network,
            site=self.site,
            policy_id=self.policy_id,
            in_service=self.in_service,
            files=unpack_files(self.files),
        )


def read_manifests(
    connection: Connection, asked: Collection[tuple[str, str]]
) -> dict[tuple[str, str], PackedManifest]:
    """By network and any id of a mast; those that exist. One statement, so never half activated."""
    values = {"networks": [pair[0] for pair in asked], "sites": [pair[1] for pair in asked]}
    rows: Iterable[Any] = connection.execute(_MANIFESTS, values)
    return {(network, site): PackedManifest(network, *rest) for network, site, *rest in rows}


def write_manifests(session: Session, policy_id: UUID, held: Holdings) -> None:
    """A site out of service has no placement, but it keeps what it `held` for when it is back."""
    session.execute(delete(ManifestRow).where(ManifestRow.policy_id == policy_id))
    placed = PolicyContents.read(session, policy_id)
    idle, now = sites_out_of_service(session, policy_id), database_now(session)
    rows: list[dict[str, Any]] = []
    for number, ids in enumerate(placed.masts.ids):
        files = held.files_of(ids) if number in idle else unpack_files(placed.packed[number])
        digest, last = files_digest(files), held.active and held.active.manifest_of(ids)
        rows.append(
            {
                "policy_id": policy_id,
                "site_number": number,
                "tag": manifest_digest(files, in_service=number not in idle),
                "digest": digest,
                "file_count": len(files.file),
                "changed_at": last.changed_at if last and last.digest == digest else now,
                "kept": pack_files(files) if number in idle else None,
            }
        )
    session.connection().execute(insert(ManifestRow), rows)
