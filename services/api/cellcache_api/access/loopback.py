"""Without keys, the service is for this machine alone, and not for the web pages open on it."""

from functools import lru_cache
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import Scope

from cellcache.schemas.problem_details import ProblemDetails
from cellcache_api.access.address import HOW_TO_GET_A_KEY, is_loopback
from cellcache_api.http.errors import problem

_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip")


def foreignness(scope: Scope) -> ProblemDetails | None:
    """Why a service without keys must refuse this request, if it must."""
    headers = Headers(scope=scope)
    host = headers.get("host", "localhost")
    if _local_port(f"//{host}") is None:
        # A page whose own name has been pointed at 127.0.0.1 shows only in this header.
        return _refusal("foreign_host", "the Host localhost or a loopback address", "Host")
    origin = headers.get("origin")
    if origin is not None and _local_port(origin) != _local_port(f"//{host}"):
        return _refusal("foreign_origin", "its own pages", "Origin")
    server = scope.get("server")
    is_beyond = server is not None and server[1] is not None and not is_loopback(server[0])
    if is_beyond or any(name in headers for name in _PROXY_HEADERS):
        return _refusal("foreign_client", "this machine, and through no proxy")
    return None


def _refusal(code: str, whom: str, place: str | None = None) -> ProblemDetails:
    detail = f"Without API keys, the service answers only {whom}. To open it, {HOW_TO_GET_A_KEY}."
    return problem(403, code, detail, place)


@lru_cache(maxsize=64)
def _local_port(url: str) -> int | None:
    """None if the URL leads to another machine. 0 stands for the default port."""
    try:
        parts = urlsplit(url)
        is_local = parts.username is None and is_loopback(parts.hostname or "")
        return (parts.port or 0) if is_local else None
    except ValueError:
        return None
