"""The caller's own key, the limits, and the audit."""

from typing import Annotated

from fastapi import APIRouter

from cellcache.schemas.access import AuditRecord, Identity, Limits
from cellcache.schemas.stored import Page
from cellcache.service.access import audit
from cellcache_api.access.gate import UsesCaller, readable
from cellcache_api.http.parameters import CreatedAfter, Paging, text_query
from cellcache_api.resources import UsesResources

router = APIRouter(prefix="/v1", tags=["access"])


@router.get("/me")
@readable
async def get_identity(caller: UsesCaller) -> Identity:
    """Whether a key works, and what it may do."""
    return Identity(actor=caller.actor, scope=caller.scope)


@router.get("/limits")
@readable
async def get_limits(resources: UsesResources) -> Limits:
    """The most that a request may send or ask for."""
    return Limits.model_validate(resources.settings, from_attributes=True)


@router.get("/audit")
@readable
def list_audit_records(
    resources: UsesResources,
    page: Paging,
    actor: Annotated[str | None, text_query("A part of it, such as a key's name or id.")] = None,
    action: Annotated[str | None, text_query("Such as `policy.activate`.")] = None,
    target: Annotated[str | None, text_query("Such as `networks/munich`.")] = None,
    created_after: CreatedAfter = None,
) -> Page[AuditRecord]:
    """Who activated, rolled back, deleted or erased what, and who made or revoked which key."""
    only = audit.AuditFilter(actor, action, target, created_after)
    with resources.database.transaction() as session:
        return audit.list_records(session, only, page)
