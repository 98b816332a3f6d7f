"""Policies, and each site's part of them."""

from uuid import UUID

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from cellcache.service.db.models import JsonObject, ListedRow, Row


class PolicyRow(ListedRow):
    """Its job holds the inputs and settings that made it, and so must outlive it."""

    __tablename__ = "policies"

    job_id: Mapped[UUID] = mapped_column(ForeignKey("jobs.id"), unique=True)
    method: Mapped[str]
    metric: Mapped[str]
    summary: Mapped[JsonObject]


class PolicySiteRow(Row):
    """Complete in itself, so that it reads without the other sites and without the demand."""

    __tablename__ = "policy_sites"

    policy_id: Mapped[UUID] = mapped_column(
        ForeignKey("policies.id", ondelete="CASCADE"), primary_key=True
    )
    site_number: Mapped[int] = mapped_column(primary_key=True)
    site_id: Mapped[str]
    cell_utility: Mapped[float | None]
    probabilities: Mapped[bytes]
    """A packed `SiteProbabilities`."""
    placement: Mapped[bytes]
    """A packed `SitePlacement`."""
