"""A network's active policy."""

from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Query

from cellcache.schemas.rollout import (
    Activation,
    ActivationRequest,
    ActivePolicy,
    RollbackRequest,
    RolloutStatus,
    SiteState,
)
from cellcache.schemas.schedules import NetworkOverview
from cellcache.schemas.stored import Page
from cellcache.service.nightly import activations
from cellcache.service.nightly.overview import list_overview
from cellcache.service.nightly.site_reports import read_rollout
from cellcache_api.access.caller import UsesCaller
from cellcache_api.access.rules import readable
from cellcache_api.http.idempotency import UsesOnce
from cellcache_api.http.openapi import errors
from cellcache_api.http.parameters import Name, Paging
from cellcache_api.resources import UsesService

router = APIRouter(prefix="/v1", tags=["rollout"])


@router.get("/overview")
@readable
def get_overview(service: UsesService, page: Paging) -> Page[NetworkOverview]:
    """Each stored network's active policy and its age, last night's outcome, and the next run."""
    with service.database.transaction() as session:
        return list_overview(session, page)


@router.get("/networks/{name}/active", responses=errors(404))
@readable
def get_active_policy(name: Name, service: UsesService) -> ActivePolicy:
    """The policy that the manifests follow, and since when."""
    with service.database.transaction() as session:
        return activations.read_active_policy(session, name)


@router.put("/networks/{name}/active", responses=errors(404, 409))
def activate_policy(
    name: Name, body: ActivationRequest, service: UsesService, caller: UsesCaller, once: UsesOnce
) -> ActivePolicy:
    """Switch all sites' manifests at once, to a policy made on any version of this network."""
    with service.database.transaction() as session:

        def activate(activation_id: UUID) -> None:
            order = activations.Order(name, caller.actor, body.if_active, activation_id)
            activations.activate(session, service.settings, order, body.policy_id)

        once.make(session, body, activate)
        return activations.read_active_policy(session, name)


@router.post("/networks/{name}/rollback", responses=errors(404, 409))
def roll_back_policy(
    name: Name,
    service: UsesService,
    caller: UsesCaller,
    once: UsesOnce,
    body: RollbackRequest | None = None,
) -> ActivePolicy:
    """Go back one policy. A second call goes back further, so retry with `if_active` or a key."""
    with service.database.transaction() as session:

        def roll_back(activation_id: UUID) -> None:
            if_active = body.if_active if body else None
            order = activations.Order(name, caller.actor, if_active, activation_id)
            activations.roll_back(session, service.settings, order)

        once.make(session, body, roll_back)
        return activations.read_active_policy(session, name)


@router.get("/networks/{name}/activations", responses=errors(404))
@readable
def list_activations(name: Name, service: UsesService, page: Paging) -> Page[Activation]:
    """Who activated or rolled back what, and when."""
    with service.database.transaction() as session:
        return activations.list_activations(session, name, page)


@router.get("/networks/{name}/rollout", responses=errors(404))
@readable
def get_rollout(
    name: Name,
    service: UsesService,
    state: Annotated[SiteState | None, Query(description="List only these sites.")] = None,
) -> RolloutStatus:
    """Which sites have reported that they hold their manifests."""
    with service.database.transaction() as session:
        return read_rollout(session, name, state)
