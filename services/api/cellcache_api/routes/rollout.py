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
from cellcache_api.access.gate import UsesCaller, readable
from cellcache_api.http.idempotency import UsesIdempotency
from cellcache_api.http.openapi import errors
from cellcache_api.http.parameters import Name, Paging
from cellcache_api.resources import UsesResources

router = APIRouter(prefix="/v1", tags=["rollout"])


@router.get("/overview")
@readable
def get_overview(resources: UsesResources, page: Paging) -> Page[NetworkOverview]:
    """Each stored network's active policy and its age, last night's outcome, and the next run."""
    with resources.database.transaction() as session:
        return list_overview(session, page)


@router.get("/networks/{name}/active", responses=errors(404))
@readable
def get_active_policy(name: Name, resources: UsesResources) -> ActivePolicy:
    """The policy that the manifests follow, and since when."""
    with resources.database.transaction() as session:
        return activations.read_active_policy(session, name)


@router.put("/networks/{name}/active", responses=errors(404, 409))
def activate_policy(
    name: Name,
    body: ActivationRequest,
    resources: UsesResources,
    caller: UsesCaller,
    idempotency: UsesIdempotency,
) -> ActivePolicy:
    """Switch all sites' manifests at once, to a policy made on any version of this network."""
    with resources.database.transaction() as session:

        def activate(activation_id: UUID) -> None:
            command = activations.ActivationCommand(
                name, caller.actor, body.if_active, activation_id
            )
            activations.activate(session, resources.settings, command, body.policy_id)

        idempotency.make_once(session, body, activate)
        return activations.read_active_policy(session, name)


@router.post("/networks/{name}/rollback", responses=errors(404, 409))
def roll_back_policy(
    name: Name,
    resources: UsesResources,
    caller: UsesCaller,
    idempotency: UsesIdempotency,
    body: RollbackRequest | None = None,
) -> ActivePolicy:
    """Go back one policy. A second call goes back further, so retry with `if_active` or a key."""
    with resources.database.transaction() as session:

        def roll_back(activation_id: UUID) -> None:
            if_active = body.if_active if body else None
            command = activations.ActivationCommand(name, caller.actor, if_active, activation_id)
            activations.roll_back(session, resources.settings, command)

        idempotency.make_once(session, body, roll_back)
        return activations.read_active_policy(session, name)


@router.get("/networks/{name}/activations", responses=errors(404))
@readable
def list_activations(name: Name, resources: UsesResources, page: Paging) -> Page[Activation]:
    """Who activated or rolled back what, and when."""
    with resources.database.transaction() as session:
        return activations.list_activations(session, name, page)


@router.get("/networks/{name}/rollout", responses=errors(404))
@readable
def get_rollout(
    name: Name,
    resources: UsesResources,
    state: Annotated[SiteState | None, Query(description="List only these sites.")] = None,
) -> RolloutStatus:
    """Which sites have reported that they hold their manifests."""
    with resources.database.transaction() as session:
        return read_rollout(session, name, state)
