"""Authentication. A caller needs an API key, unless the service has never had one.

Without keys, the service answers only its own machine, and no other site's web pages.
"""

import asyncio
import hmac
import math
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import lru_cache
from ipaddress import IPv6Address, ip_address
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import Scope

from cellcache.errors import InputError
from cellcache.schemas.problem_details import ProblemDetails
from cellcache.service.access import keys
from cellcache.service.access.keys import list_keys
from cellcache.service.db.database import OUTAGES, Database
from cellcache.service.db.models import KeyRow, KeyScope
from cellcache.settings import Settings, variable_name
from cellcache_api.http.errors import problem

_HOW_TO_GET_A_KEY = "run `cellcache keys create NAME`, or set CELLCACHE_API_KEYS"
_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip")


@dataclass(frozen=True)
class Caller:
    actor: str
    """The caller's name in the logs and the audit. It contains no part of the key's secret."""
    scope: KeyScope
    network: str | None = None
    site: str | None = None


@dataclass(frozen=True)
class _Entry:
    digest: bytes
    caller: Caller


@dataclass(frozen=True)
class _Snapshot:
    revision: tuple[object, ...]
    entries: dict[str, _Entry]


class Keyring:
    """The environment's keys, and a snapshot of the stored ones that is at most a second old.

    While Postgres is down, the last snapshot is used, so that Prometheus can still get in.
    """

    def __init__(self, settings: Settings) -> None:
        variable = variable_name("api_keys")
        self._from_environment = [
            _Entry(keys.digest_of(key), Caller(f"key {number} of {variable}", KeyScope.FULL))
            for number, key in enumerate(settings.api_keys, start=1)
        ]
        # With its own thread and connection, authentication can't be delayed by slow routes.
        self._database = Database(settings)
        self._thread = ThreadPoolExecutor(1, "keyring")
        self._refreshing: asyncio.Task[None] | None = None
        self._snapshot: _Snapshot | None = None
        self._refreshed_at = -math.inf
        self._has_had_keys = bool(self._from_environment)

    async def is_keyless(self) -> bool:
        """Whether no key has ever existed. Revoking all keys does not open the service again."""
        if not self._has_had_keys:
            await self._stored()
        return not self._has_had_keys

    async def find(self, key: str) -> Caller | None:
        digest = keys.digest_of(key)
        found = [
            each for each in self._from_environment if hmac.compare_digest(each.digest, digest)
        ]
        if found:
            return found[0].caller
        entry = (await self._stored()).entries.get(keys.id_in(key))
        return entry.caller if entry and hmac.compare_digest(entry.digest, digest) else None

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
        self._database.close()

    async def _stored(self) -> _Snapshot:
        oldest = time.monotonic() - keys.TRUSTED_FOR_S
        while self._snapshot is None or self._refreshed_at <= oldest:
            # Concurrent requests share one query, and so also its failure.
            if self._refreshing is None or self._refreshing.done():
                self._refreshing = asyncio.create_task(self._refresh())
            await asyncio.shield(self._refreshing)
        return self._snapshot

    async def _refresh(self) -> None:
        started = time.monotonic()
        self._snapshot = await asyncio.wrap_future(self._thread.submit(self._read))
        self._refreshed_at = started
        self._has_had_keys |= bool(self._snapshot.revision[0])

    def _read(self) -> _Snapshot:
        try:
            with self._database.transaction() as session:
                revision = keys.read_revision(session)
                if self._snapshot is not None and self._snapshot.revision == revision:
                    return self._snapshot
                return _Snapshot(revision, {row.id: _entry(row) for row in keys.list_keys(session)})
        except OUTAGES:
            if self._snapshot is None:
                raise
            return self._snapshot


def _entry(row: KeyRow) -> _Entry:
    caller = Caller(f"key {row.name} ({row.id})", KeyScope(row.scope), row.network, row.site)
    return _Entry(row.digest, caller)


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
