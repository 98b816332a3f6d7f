"""What stands before each route that needs a key.

A FastAPI dependency would come too late: by then the body has been read into memory and parsed.
"""

from copy import copy

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from fastapi.routing import APIRoute
from starlette.routing import BaseRoute
from starlette.types import Receive, Scope, Send

from cellcache.schemas.jobs import hiding_input_texts
from cellcache.service.db.rows.access import KeyScope
from cellcache.service.inputs.sites import is_same_mast
from cellcache_api.access.caller import ANONYMOUS, Caller
from cellcache_api.access.loopback import foreignness
from cellcache_api.access.rules import scopes_of
from cellcache_api.http.errors import ProblemError, problem
from cellcache_api.http.openapi import describe_keyed
from cellcache_api.query import check_query, query_names
from cellcache_api.resources import Service
from cellcache_api.uploads.small_body import checked_body


def behind_gate(route: BaseRoute) -> APIRoute:
    """A copy of `route` that lets in only the keys that its marks name."""
    if not isinstance(route, APIRoute):
        raise TypeError(f"A keyed router may hold only API routes, not {route!r}")
    scopes = scopes_of(route.endpoint)
    if KeyScope.SITE in scopes and not {"name", "site"} <= route.param_convertors.keys():
        raise TypeError(f"{route.name} is for a site's key, so its path needs a name and a site")
    gated = copy(route)
    gated.app = _Gate(route)
    describe_keyed(gated, scopes)
    return gated


class _Gate:
    def __init__(self, route: APIRoute) -> None:
        self._route = route
        self._scopes = scopes_of(route.endpoint)
        self._query_names = query_names(route)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        service: Service = request.app.state.service
        caller = request.state.caller = await _identify(request, service)
        self._check_scope(caller)
        if caller.scope is KeyScope.SITE:
            await _check_site(caller, request.path_params, service)
        check_query(request.query_params, self._query_names)
        if self._route.body_field is not None:
            receive = await checked_body(request, service.settings)
        with hiding_input_texts(caller.scope is not KeyScope.FULL):
            await self._route.app(scope, receive, send)

    def _check_scope(self, caller: Caller) -> None:
        if caller.scope not in self._scopes:
            needed = " or ".join(self._scopes)
            detail = f"This key's scope is {caller.scope}, and this route needs {needed}."
            raise ProblemError(problem(403, "wrong_scope", detail))


async def _identify(request: Request, service: Service) -> Caller:
    if await service.keyring.is_keyless():
        if foreign := foreignness(request.scope):
            raise ProblemError(foreign)
        return ANONYMOUS
    scheme, _, key = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not key.strip():
        detail = "Send an API key, as the header `Authorization: Bearer KEY`."
        raise ProblemError(problem(401, "key_missing", detail))
    if (caller := await service.keyring.find(key.strip())) is None:
        raise ProblemError(problem(401, "key_unknown", "This API key is unknown or revoked."))
    return caller


async def _check_site(caller: Caller, path: dict[str, str], service: Service) -> None:
    network, site = path["name"], path["site"]

    def is_alias() -> bool:
        with service.database.transaction() as session:
            return is_same_mast(session, network, site, caller.site or "")

    is_possible = network == caller.network and "\0" not in site
    if not is_possible or (site != caller.site and not await run_in_threadpool(is_alias)):
        detail = f"This key is for site {caller.site!r} of the network {caller.network!r} alone."
        raise ProblemError(problem(403, "wrong_site", detail))
