"""Streaming a request's body to disk. A route takes it as a parameter of type `Uploaded`."""

import asyncio
import shutil
from collections.abc import AsyncIterator, Iterator
from contextlib import closing
from http import HTTPStatus
from pathlib import Path
from typing import Annotated
from uuid import uuid4

from fastapi import Depends, Header, Request
from python_multipart.multipart import parse_options_header

from cellcache.errors import InputError
from cellcache.service.db.rows.access import KeyScope
from cellcache_api.access.caller import Caller, UsesCaller
from cellcache_api.http.errors import ProblemError, problem
from cellcache_api.resources import UsesService
from cellcache_api.uploads.sinks import MultipartBody, WholeBody
from cellcache_api.uploads.unpacking import Unpacker
from cellcache_api.uploads.upload import Part, Upload

_BATCH_BYTES = 2**20

IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=255,
        description="Any text of your own. For 7 days, a repeat of the request with the same key "
        "makes nothing new, and answers with what the first one made.",
    ),
]


class _Receiver:
    """Its methods block, and so are for a thread."""

    def __init__(self, request: Request, folder: Path, unpacker: Unpacker) -> None:
        self._unpacker = unpacker
        self._body = _open_body(request, folder)

    def write(self, data: bytes) -> None:
        for plain in self._unpacker.unpack(data):
            self._body.write(plain)

    def finish(self, data: bytes) -> list[Part]:
        self.write(data)
        self._unpacker.finish()
        self._body.finish()
        return self._body.parts

    def close(self) -> None:
        self._body.close()


async def _upload(
    request: Request,
    service: UsesService,
    caller: UsesCaller,
    idempotency_key: IdempotencyKey = None,
) -> AsyncIterator[Upload]:
    unpacker = Unpacker(request.headers, service.settings, *_limits(request, caller))
    if idempotency_key is not None and caller.scope is not KeyScope.FULL:
        # Or else one site could use up the key that another is about to send.
        idempotency_key = f"{caller.actor}: {idempotency_key}"
    folder = service.upload_folder / uuid4().hex
    try:
        yield Upload(
            parts=await _receive(request, folder, unpacker),
            route=f"{request.method} {request.scope['path']}",
            path_parameters=request.path_params,
            idempotency_key=idempotency_key,
            actor=caller.actor,
            queues_job=request.scope["route"].status_code == HTTPStatus.ACCEPTED,
        )
    finally:
        await asyncio.to_thread(shutil.rmtree, folder, ignore_errors=True)


Uploaded = Annotated[Upload, Depends(_upload, scope="function")]


def _limits(request: Request, caller: Caller) -> Iterator[str]:
    yield "max_body_bytes"
    if request.headers.get("content-type", "").partition(";")[0].lower() == "application/json":
        yield "max_json_bytes"
    if caller.scope is not KeyScope.FULL:
        yield "max_small_body_bytes"


async def _receive(request: Request, folder: Path, unpacker: Unpacker) -> list[Part]:
    try:
        # A cleaner of temporary files may have taken the parent.
        folder.parent.mkdir(mode=0o700, exist_ok=True)
        folder.mkdir()
        with closing(_Receiver(request, folder, unpacker)) as receiver:
            batch = bytearray()
            async for data in request.stream():
                batch += data
                if len(batch) >= _BATCH_BYTES:
                    await asyncio.to_thread(receiver.write, bytes(batch))
                    batch.clear()
            return await asyncio.to_thread(receiver.finish, bytes(batch))
    except OSError as error:
        detail = f"The body can't be written to disk: {error.strerror}. See CELLCACHE_UPLOAD_DIR."
        raise ProblemError(problem(503, "disk_unavailable", detail)) from error


def _open_body(request: Request, folder: Path) -> WholeBody | MultipartBody:
    media_type, options = parse_options_header(request.headers.get("content-type"))
    if media_type.lower() != b"multipart/form-data":
        return WholeBody(folder, media_type.decode(errors="replace").lower())
    if not options.get(b"boundary"):
        raise InputError("Content-Type", "needs a boundary; let your HTTP client set this header")
    return MultipartBody(folder, options[b"boundary"])
