"""What the service tells of the changes that were made to it."""

from datetime import datetime
from typing import Any
from uuid import UUID

from cellcache.schemas.base import Report


class AuditRecord(Report):
    """Who did what to what."""

    id: UUID
    created_at: datetime
    actor: str
    """A key's name and id, a schedule, or the user who ran a command."""
    action: str
    """Such as `policy.activate`, `policy.rollback` or `demand.erase`."""
    target: str
    """What was changed, such as `networks/munich`."""
    details: dict[str, Any]
    request_id: str | None
    """Finds the request in the API's log."""
