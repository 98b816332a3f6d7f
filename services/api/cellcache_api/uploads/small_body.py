"""Bodies that FastAPI parses itself, in the API's own process. They pass the same checks."""

import asyncio

from fastapi import Request
from starlette.datastructures import MutableHeaders
from starlette.types import Message, Receive

from cellcache.settings import Settings
from cellcache_api.http.limits import check_document
from cellcache_api.uploads.json_values import parse_json
from cellcache_api.uploads.unpacking import Unpacker

_LIMITS = ("max_body_bytes", "max_json_bytes", "max_small_body_bytes")


async def checked_body(request: Request, settings: Settings) -> Receive:
    """Read and check the body, and return a channel that gives it once more, as plain JSON."""
    unpacker = Unpacker(request.headers, settings, *_LIMITS)
    pieces = [plain async for data in request.stream() for plain in unpacker.unpack(data)]
    unpacker.finish()
    if body := b"".join(pieces):
        await asyncio.to_thread(_check, body, settings)
    # `curl -d` calls everything a form.
    MutableHeaders(scope=request.scope)["content-type"] = "application/json"
    waiting: list[Message] = [{"type": "http.request", "body": body}]

    async def receive() -> Message:
        return waiting.pop() if waiting else await request.receive()

    return receive


def _check(body: bytes, settings: Settings) -> None:
    check_document(parse_json(body, "body", settings.max_json_depth), "", settings)
