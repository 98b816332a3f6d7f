"""A service without API keys answers only this machine, and no other site's web pages."""

from contextlib import closing
from functools import lru_cache
from ipaddress import IPv6Address, ip_address
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import Scope

from cellcache.errors import InputError
from cellcache.schemas.problem_details import ProblemDetails
from cellcache.service.access.keys import list_keys
from cellcache.service.db.database import Database
from cellcache.settings import Settings
from cellcache_api.http.errors import problem

_HOW_TO_GET_A_KEY = "run `cellcache keys create NAME`, or set CELLCACHE_API_KEYS"
_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip")


def check_address(settings: Settings, address: str) -> None:
    """Refuse to listen on `address` if other machines could reach it, and there is no key."""
    if settings.api_keys or is_loopback(address):
        return
    with closing(Database(settings)) as database, database.transaction() as session:
        if not list_keys(session):
            reason = f"{address} is open to other machines, so it needs an API key"
            raise InputError("--host", f"{reason}: {_HOW_TO_GET_A_KEY}")


@lru_cache(maxsize=64)
def is_loopback(host: str) -> bool:
    try:
        address = ip_address(host)
    except ValueError:
        return host.removesuffix(".") == "localhost"
    return ((isinstance(address, IPv6Address) and address.ipv4_mapped) or address).is_loopback


def keyless_refusal(scope: Scope) -> ProblemDetails | None:
    """Return the reason why a service without keys must refuse this request, if there is one."""
    headers = Headers(scope=scope)
    host = headers.get("host", "localhost")
    if _local_port(f"//{host}") is None:
        # Only this header reveals DNS rebinding, where a web page's name resolves to 127.0.0.1.
        return _refusal("foreign_host", "the Host localhost or a loopback address", "Host")
    origin = headers.get("origin")
    if origin is not None and _local_port(origin) != _local_port(f"//{host}"):
        return _refusal("foreign_origin", "its own pages", "Origin")
    server = scope.get("server")
    is_remote = server is not None and server[1] is not None and not is_loopback(server[0])
    if is_remote or any(name in headers for name in _PROXY_HEADERS):
        return _refusal("foreign_client", "this machine, and through no proxy")
    return None


def _refusal(code: str, whom: str, place: str | None = None) -> ProblemDetails:
    detail = f"Without API keys, the service answers only {whom}. To open it, {_HOW_TO_GET_A_KEY}."
    return problem(403, code, detail, place)


@lru_cache(maxsize=64)
def _local_port(url: str) -> int | None:
    """Return a loopback URL's port, or 0 for the default one. Any other URL gives None."""
    try:
        parts = urlsplit(url)
        is_local = parts.username is None and is_loopback(parts.hostname or "")
        return (parts.port or 0) if is_local else None
    except ValueError:
        return None
