"""Which keys a route lets in. One that says nothing takes full keys alone.

Put these marks below the route's own decorator.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from cellcache.service.db.rows.access import KeyScope

Endpoint = TypeVar("Endpoint", bound=Callable[..., Any])

_allowed: dict[object, set[KeyScope]] = {}


def readable(endpoint: Endpoint) -> Endpoint:
    """Also for read-only keys: it changes nothing, and tells nothing of any one subscriber."""
    _allowed.setdefault(endpoint, set()).add(KeyScope.READ_ONLY)
    return endpoint


def for_site(endpoint: Endpoint) -> Endpoint:
    """Also for the key of the site that the path's `{name}` (the network) and `{site}` name."""
    _allowed.setdefault(endpoint, set()).add(KeyScope.SITE)
    return endpoint


def scopes_of(endpoint: object) -> tuple[KeyScope, ...]:
    allowed = {KeyScope.FULL, *_allowed.get(endpoint, ())}
    return tuple(scope for scope in KeyScope if scope in allowed)
