"""The audit log: who activated, rolled back or deleted what."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from cellcache.logs import log_fields
from cellcache.schemas.access import AuditRecord
from cellcache.schemas.stored import Page
from cellcache.service.db.models import AuditRow
from cellcache.service.db.paging import PageRequest, read_page


@dataclass(frozen=True)
class AuditFilter:
    actor: str | None = None
    """Matches any part of the actor's name."""
    action: str | None = None
    target: str | None = None
    created_after: datetime | None = None


def record(session: Session, actor: str, action: str, target: str, **details: object) -> None:
    """Add an audit record. Call this in the change's own transaction, so both commit together.

    Records are kept for ever and shown to read-only keys, so they must name no subscriber.
    """
    request_id = log_fields().get("request_id")
    session.add(
        AuditRow(actor=actor, action=action, target=target, details=details, request_id=request_id)
    )


def list_records(session: Session, only: AuditFilter, page: PageRequest) -> Page[AuditRecord]:
    equal: list[tuple[Any, object]] = [
        (AuditRow.action, only.action),
        (AuditRow.target, only.target),
    ]
    query = select(AuditRow).where(*(column == value for column, value in equal if value))
    if only.actor:
        query = query.where(AuditRow.actor.icontains(only.actor, autoescape=True))
    if only.created_after is not None:
        query = query.where(AuditRow.created_at > only.created_after)
    return read_page(session, query, AuditRow, page, _describe)


def _describe(row: Any) -> AuditRecord:
    return AuditRecord.model_validate(row[0], from_attributes=True)
