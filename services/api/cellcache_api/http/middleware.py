"""What every request goes through: its id, its line in the log, and the refusal of strangers."""

import asyncio
import logging
import re
import time
from contextlib import suppress
from uuid import uuid4

from sqlalchemy.exc import SQLAlchemyError
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from cellcache.logs import log_context
from cellcache.service.db.rows.access import KeyScope
from cellcache_api.access.loopback import foreignness
from cellcache_api.access.rules import scopes_of
from cellcache_api.http.errors import problem_of, problem_response
from cellcache_api.resources import Service

logger = logging.getLogger(__name__)

_FIT_ID = re.compile(r"[A-Za-z0-9._:=+/-]{1,128}")
_DRAIN_S = 60


class ExchangeMiddleware:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        exchange = _Exchange(scope, receive, send)
        with log_context(request_id=exchange.request_id):
            try:
                app = await _refusal(scope) or self._app
                await app(scope, exchange.receive, exchange.send)
            except Exception as error:
                if exchange.status is not None:
                    # Only a broken connection tells the client that the download isn't whole.
                    raise
                await problem_response(problem_of(error))(scope, exchange.receive, exchange.send)
            finally:
                exchange.log()


async def _refusal(scope: Scope) -> ASGIApp | None:
    service: Service = scope["app"].state.service
    if service.settings.api_keys or (foreign := foreignness(scope)) is None:
        return None
    # Without Postgres, /healthz must still answer. The keyed routes check this again.
    with suppress(SQLAlchemyError):
        if await service.keyring.is_keyless():
            return problem_response(foreign)
    return None


class _Exchange:
    """One request and its answer."""

    def __init__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(scope=scope)
        given_id = headers.get("x-request-id", "")
        self._is_traced = _FIT_ID.fullmatch(given_id) is not None
        self.request_id = given_id if self._is_traced else uuid4().hex
        self.status: int | None = None
        self._scope, self._receive, self._send = scope, receive, send
        self._has_more = headers.get("content-length", "0") != "0" or "transfer-encoding" in headers
        self._started = time.perf_counter()

    async def receive(self) -> Message:
        message = await self._receive()
        self._has_more = message.get("more_body", False)
        return message

    async def send(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            self.status = message["status"]
            message["headers"] = [
                *message.get("headers", ()),
                (b"x-request-id", self.request_id.encode()),
                (b"x-content-type-options", b"nosniff"),
            ]
        elif self._has_more and not message.get("more_body") and (self.status or 0) >= 400:
            await self._send({**message, "more_body": True})
            await self._drain()
            message = {"type": "http.response.body"}
        await self._send(message)

    def log(self) -> None:
        """Names the route by its pattern: a path or a query may hold anything, even a key."""
        level = logging.DEBUG if self._is_routine() else logging.INFO
        if logger.isEnabledFor(level):
            caller = self._scope.get("state", {}).get("caller")
            fields = {
                "method": self._scope["method"] if "route" in self._scope else None,
                "route": getattr(self._scope.get("route"), "path", None),
                "status": self.status,
                "duration_ms": round(1000 * (time.perf_counter() - self._started), 1),
                "actor": caller.actor if caller else None,
                "client": (self._scope.get("client") or [None])[0],
            }
            logger.log(level, "Answered a request", extra=fields)

    def _is_routine(self) -> bool:
        """Polls come by the hundred a second. Reads of subscriber data are never routine."""
        if self._is_traced or self._scope["method"] not in ("GET", "HEAD"):
            return False
        if "caller" in self._scope.get("state", {}):
            is_harmless = scopes_of(self._scope["route"].endpoint) != (KeyScope.FULL,)
            return is_harmless and (self.status or 500) < 400
        return (self.status or 500) < 400

    async def _drain(self) -> None:
        """Many clients read no answer until they have sent all, and would see a broken pipe."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_DRAIN_S):
                while self._has_more:
                    await self.receive()
