"""Streaming a request's body to disk. A route takes it as a parameter of type `Uploaded`."""

import asyncio
import shutil
from collections.abc import AsyncIterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated
from uuid import uuid4

from fastapi import Depends, Header, Request
from python_multipart.multipart import parse_options_header
from starlette.requests import ClientDisconnect

from cellcache.errors import InputError
from cellcache.formats.limits import LimitError
from cellcache_api.problems import ProblemError, problem
from cellcache_api.service import UsesService
from cellcache_api.uploads.sinks import Gunzip, MultipartBody, WholeBody
from cellcache_api.uploads.upload import Part, Upload

_BATCH_BYTES = 2**20
_DRAIN_S = 10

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

    def __init__(self, request: Request, folder: Path, limit_bytes: int) -> None:
        self._limit_bytes = limit_bytes
        self._size_bytes = 0
        self._gunzip = Gunzip() if _is_gzipped(request) else None
        self._body = _open_body(request, folder)

    def write(self, data: bytes) -> None:
        for plain in [data] if self._gunzip is None else self._gunzip.unpack(data):
            self._size_bytes += len(plain)
            _check_size(self._size_bytes, self._limit_bytes)
            self._body.write(plain)

    def finish(self, data: bytes) -> list[Part]:
        self.write(data)
        if self._gunzip is not None:
            self._gunzip.finish()
        self._body.finish()
        return self._body.parts

    def close(self) -> None:
        self._body.close()


async def _upload(
    request: Request, service: UsesService, idempotency_key: IdempotencyKey = None
) -> AsyncIterator[Upload]:
    folder = service.upload_folder / uuid4().hex
    # A cleaner of temporary files may have taken the parent.
    service.upload_folder.mkdir(mode=0o700, exist_ok=True)
    folder.mkdir()
    try:
        yield Upload(
            parts=await _receive(request, folder, service.settings.max_body_bytes),
            route=f"{request.method} {request.scope['path']}",
            path_parameters=request.path_params,
            idempotency_key=idempotency_key,
        )
    finally:
        await asyncio.to_thread(shutil.rmtree, folder, ignore_errors=True)


Uploaded = Annotated[Upload, Depends(_upload, scope="function")]


async def _receive(request: Request, folder: Path, limit_bytes: int) -> list[Part]:
    stream = request.stream()
    # Such a client sends nothing until we start to read.
    is_sending = "100-continue" not in request.headers.get("expect", "").lower()
    try:
        _check_size(int(request.headers.get("content-length", 0)), limit_bytes)
        with closing(_Receiver(request, folder, limit_bytes)) as receiver:
            is_sending, batch = True, bytearray()
            async for data in stream:
                batch += data
                if len(batch) >= _BATCH_BYTES:
                    await asyncio.to_thread(receiver.write, bytes(batch))
                    batch.clear()
            return await asyncio.to_thread(receiver.finish, bytes(batch))
    except (InputError, ProblemError):
        if is_sending:
            await _drain(stream)
        raise
    except OSError as error:
        await _drain(stream)
        detail = f"The body can't be written to disk: {error.strerror}. See CELLCACHE_UPLOAD_DIR."
        raise ProblemError(problem(503, "disk_unavailable", detail)) from error


async def _drain(stream: AsyncIterator[bytes]) -> None:
    """Many clients read no answer until they have sent all, and would see a broken pipe."""
    with suppress(TimeoutError, ClientDisconnect):
        async with asyncio.timeout(_DRAIN_S):
            async for _ in stream:
                pass


def _open_body(request: Request, folder: Path) -> WholeBody | MultipartBody:
    media_type, options = parse_options_header(request.headers.get("content-type"))
    if media_type.lower() != b"multipart/form-data":
        return WholeBody(folder, media_type.decode(errors="replace").lower())
    if not options.get(b"boundary"):
        raise InputError("Content-Type", "needs a boundary; let your HTTP client set this header")
    return MultipartBody(folder, options[b"boundary"])


def _is_gzipped(request: Request) -> bool:
    encoding = request.headers.get("content-encoding", "").strip().lower()
    if encoding not in ("", "identity", "gzip", "x-gzip"):
        detail = "Content-Encoding should be gzip, or left out."
        raise ProblemError(problem(415, "unsupported_encoding", detail, "Content-Encoding"))
    return encoding.endswith("gzip")


def _check_size(size_bytes: int, limit_bytes: int) -> None:
    if size_bytes > limit_bytes:
        reason = f"is larger than the limit of {limit_bytes} bytes, counted after any gunzip"
        raise LimitError("body", f"{reason} (CELLCACHE_MAX_BODY_BYTES)")
