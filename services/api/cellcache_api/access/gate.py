"""Authorisation, and the other checks that run before each route that needs a key.

A route accepts only full keys, unless it is marked `@readable` or `@for_site` below its own
decorator. The checks wrap the route, because a FastAPI dependency would run too late: by then the
body has been read into memory and parsed.
"""

import difflib
from collections import Counter
from collections.abc import Callable, Collection
from copy import copy
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Request, params
from fastapi.concurrency import run_in_threadpool
from fastapi.dependencies.utils import get_flat_params
from fastapi.routing import APIRoute
from starlette.datastructures import QueryParams
from starlette.routing import BaseRoute
from starlette.types import Receive, Scope, Send

from cellcache.errors import InputError
from cellcache.schemas.jobs import hiding_input_texts
from cellcache.service.db.models import KeyScope
from cellcache.service.inputs.sites import is_same_site
from cellcache_api.access.authentication import Caller, keyless_refusal
from cellcache_api.http.errors import ProblemError, problem
from cellcache_api.http.limits import checked_body
from cellcache_api.http.openapi import describe_keyed
from cellcache_api.resources import Resources

Endpoint = TypeVar("Endpoint", bound=Callable[..., Any])

_ANONYMOUS = Caller("anonymous", KeyScope.FULL)
_allowed: dict[object, set[KeyScope]] = {}


def readable(endpoint: Endpoint) -> Endpoint:
    """Also accept read-only keys. The route must change nothing, and show no subscriber data."""
    _allowed.setdefault(endpoint, set()).add(KeyScope.READ_ONLY)
    return endpoint


def for_site(endpoint: Endpoint) -> Endpoint:
    """Also accept the key of the site `{site}` in the network `{name}` of the route's path."""
    _allowed.setdefault(endpoint, set()).add(KeyScope.SITE)
    return endpoint


def scopes_of(endpoint: object) -> tuple[KeyScope, ...]:
    allowed = {KeyScope.FULL, *_allowed.get(endpoint, ())}
    return tuple(scope for scope in KeyScope if scope in allowed)


async def _caller(request: Request) -> Caller:
    caller: Caller = request.state.caller
    return caller


UsesCaller = Annotated[Caller, Depends(_caller)]


def behind_gate(route: BaseRoute) -> APIRoute:
    """Return a copy of `route` that first checks the key, the query and the body."""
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
        fields = get_flat_params(route.dependant)
        self._query_names = [f.alias for f in fields if isinstance(f.field_info, params.Query)]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        resources: Resources = request.app.state.resources
        caller = request.state.caller = await _identify(request, resources)
        self._check_scope(caller)
        if caller.scope is KeyScope.SITE:
            await _check_site(caller, request.path_params, resources)
        _check_query(request.query_params, self._query_names)
        if self._route.body_field is not None:
            receive = await checked_body(request, resources.settings)
        with hiding_input_texts(caller.scope is not KeyScope.FULL):
            await self._route.app(scope, receive, send)

    def _check_scope(self, caller: Caller) -> None:
        if caller.scope not in self._scopes:
            needed = " or ".join(self._scopes)
            detail = f"This key's scope is {caller.scope}, and this route needs {needed}."
            raise ProblemError(problem(403, "wrong_scope", detail))


async def _identify(request: Request, resources: Resources) -> Caller:
    if await resources.keyring.is_keyless():
        if refusal := keyless_refusal(request.scope):
            raise ProblemError(refusal)
        return _ANONYMOUS
    scheme, _, key = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not key.strip():
        detail = "Send an API key, as the header `Authorization: Bearer KEY`."
        raise ProblemError(problem(401, "key_missing", detail))
    if (caller := await resources.keyring.find(key.strip())) is None:
        raise ProblemError(problem(401, "key_unknown", "This API key is unknown or revoked."))
    return caller


async def _check_site(caller: Caller, path: dict[str, str], resources: Resources) -> None:
    network, site = path["name"], path["site"]

    def is_alias() -> bool:
        with resources.database.transaction() as session:
            return is_same_site(session, network, site, caller.site or "")

    is_possible = network == caller.network and "\0" not in site
    if not is_possible or (site != caller.site and not await run_in_threadpool(is_alias)):
        detail = f"This key is for site {caller.site!r} of the network {caller.network!r} alone."
        raise ProblemError(problem(403, "wrong_site", detail))


def _check_query(query: QueryParams, names: Collection[str]) -> None:
    """Refuse unknown parameters. A misspelt `version` would otherwise erase all versions."""
    for name, values in Counter(name for name, _ in set(query.multi_items())).items():
        if name not in names:
            raise InputError(name or "query", f"is not a known parameter; {_hint(name, names)}")
        if values > 1:
            raise InputError(name, "is given more than once; give one value a request")


def _hint(name: str, names: Collection[str]) -> str:
    if close := difflib.get_close_matches(name.lower(), names, n=1):
        return f"did you mean `{close[0]}`?"
    return f"this route takes {', '.join(names) or 'none'}"
