"""Access control: the caller's identity, the limits on requests, and the audit log."""

from datetime import datetime
from typing import Any
from uuid import UUID

from cellcache.schemas.base import Report


class Identity(Report):
    """Who the caller is authenticated as."""

    actor: str
    """The name used in the audit log. `anonymous` while the service has no keys."""
    scope: str
    """`full` or `read-only`."""


class Limits(Report):
    """This installation's limits. Each is set by the variable `CELLCACHE_` plus its name."""

    max_body_bytes: int
    """A request's body, and each uploaded file once it is unpacked."""
    max_json_bytes: int
    """All of the JSON in one request."""
    max_small_body_bytes: int
    """A body that holds no tables, and any body from a site's key."""
    max_json_depth: int
    max_sites: int
    """Rows of a site list."""
    max_files: int
    max_users: int
    max_rows: int
    """Rows of a table, or entries of a matrix file."""
    max_queued_jobs: int
    max_time_limit_s: float
    """The highest `time_limit_s`, in seconds."""


class AuditRecord(Report):
    """One change to the service's data, and who made it."""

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
    """Identifies the request in the API's log."""
