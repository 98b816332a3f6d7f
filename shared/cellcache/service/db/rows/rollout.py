"""Which policy each network follows, what that asks of its sites, and what they report."""

from datetime import datetime
from uuid import UUID

from sqlalchemy import ForeignKey, Text
from sqlalchemy.dialects.postgresql import ARRAY
from sqlalchemy.orm import Mapped, mapped_column

from cellcache.service.db.models import ListedRow, Row


class ActivationRow(ListedRow):
    """The history. It names policies without foreign keys, so that it outlives them."""

    __tablename__ = "activations"

    network: Mapped[str] = mapped_column(ForeignKey("networks.name"), index=True)
    action: Mapped[str]
    policy_id: Mapped[UUID]
    replaced_policy_id: Mapped[UUID | None]
    fallback_id: Mapped[UUID | None] = mapped_column(ForeignKey("activations.id"))
    """The activation that a rollback returns to."""
    actor: Mapped[str]


class RolloutRow(Row):
    """A network's present state. Its foreign keys keep these policies from being pruned."""

    __tablename__ = "rollouts"

    network: Mapped[str] = mapped_column(ForeignKey("networks.name"), primary_key=True)
    activation_id: Mapped[UUID] = mapped_column(ForeignKey("activations.id"))
    network_version_id: Mapped[UUID] = mapped_column(ForeignKey("network_versions.id"))
    policy_id: Mapped[UUID] = mapped_column(ForeignKey("policies.id"))
    replaced_policy_id: Mapped[UUID | None] = mapped_column(ForeignKey("policies.id"))
    """What the sites followed until then. After a rollback, not the next rollback's target."""
    rollback_policy_id: Mapped[UUID | None] = mapped_column(ForeignKey("policies.id"))


class ManifestRow(Row):
    """What a policy's latest activation adds to one site's placement."""

    __tablename__ = "manifests"

    policy_id: Mapped[UUID] = mapped_column(
        ForeignKey("policies.id", ondelete="CASCADE"), primary_key=True
    )
    site_number: Mapped[int] = mapped_column(primary_key=True)
    tag: Mapped[str]
    digest: Mapped[str]
    file_count: Mapped[int]
    changed_at: Mapped[datetime]
    """When the site was last asked for other files, by this policy or an earlier one."""
    kept: Mapped[bytes | None]
    """For a site that is out of service, what it held by then: packed `SiteFiles`."""


class SiteReportRow(Row):
    """A mast's latest report."""

    __tablename__ = "site_reports"

    network: Mapped[str] = mapped_column(ForeignKey("networks.name"), primary_key=True)
    site_id: Mapped[str] = mapped_column(primary_key=True)
    mast_ids: Mapped[list[str]] = mapped_column(ARRAY(Text))
    """All of them, since a later version of the network may have dropped the first."""
    digest: Mapped[str]
    file_count: Mapped[int]
    reported_at: Mapped[datetime]
    files: Mapped[bytes] = mapped_column(deferred=True)
    """Packed `SiteFiles`."""
