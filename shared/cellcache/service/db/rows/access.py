"""API keys, and the record of who changed what."""

from datetime import datetime
from enum import StrEnum

from sqlalchemy import CheckConstraint, func
from sqlalchemy.orm import Mapped, mapped_column

from cellcache.service.db.models import JsonObject, ListedRow, Row


class KeyScope(StrEnum):
    FULL = "full"
    READ_ONLY = "read-only"
    """Changes nothing, and sees nothing of any one subscriber."""
    SITE = "site"
    """Reads one site's manifest, and reports its contents."""


class KeyRow(Row):
    """Never deleted: a service that has had a key must not open when the last is revoked."""

    __tablename__ = "api_keys"
    __table_args__ = (
        CheckConstraint(
            "(scope = 'site') = (network IS NOT NULL AND site IS NOT NULL)", name="bound"
        ),
    )

    id: Mapped[str] = mapped_column(primary_key=True)
    """The public part of the key."""
    digest: Mapped[bytes]
    name: Mapped[str]
    scope: Mapped[str]
    network: Mapped[str | None]
    site: Mapped[str | None]
    created_at: Mapped[datetime] = mapped_column(server_default=func.clock_timestamp())
    revoked_at: Mapped[datetime | None]


class AuditRow(ListedRow):
    """Has no foreign keys, so that it outlives what it speaks of."""

    __tablename__ = "audit_records"

    actor: Mapped[str]
    action: Mapped[str]
    target: Mapped[str]
    details: Mapped[JsonObject]
    request_id: Mapped[str | None]
