"""Streaming a request's body to disk. A route takes it as a parameter of type `Uploaded`."""

import asyncio
import shutil
from collections.abc import AsyncIterator, Iterator
from contextlib import closing
from http import HTTPStatus
from pathlib import Path
from typing import Annotated, BinaryIO
from uuid import uuid4

from fastapi import Depends, Request
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from cellcache.errors import InputError
from cellcache.readers.sources import LimitError
from cellcache.service.db.models import KeyScope
from cellcache_api.access.authentication import Caller
from cellcache_api.access.gate import UsesCaller
from cellcache_api.http.errors import ProblemError, problem
from cellcache_api.http.idempotency import IdempotencyKey
from cellcache_api.http.limits import BodyDecoder
from cellcache_api.resources import UsesResources
from cellcache_api.uploads.documents import Upload
from cellcache_api.uploads.parts import Part

_BATCH_BYTES = 2**20
# Enough for a city's sites to send a few rotated logs each.
_MAX_PARTS = 10_000


class _WholeBody:
    """Writes a body to one file."""

    def __init__(self, folder: Path, media_type: str) -> None:
        self.parts = [Part(path=folder / "0", name=None, media_type=media_type)]
        self._file = self.parts[0].path.open("wb")

    def write(self, data: bytes) -> None:
        self._file.write(data)

    def finish(self) -> None:
        self._file.flush()

    def close(self) -> None:
        self._file.close()


class _MultipartBody:
    """Writes each part of a body to a file of its own."""

    def __init__(self, folder: Path, boundary: bytes) -> None:
        self.parts: list[Part] = []
        self._folder = folder
        self._file: BinaryIO | None = None
        self._headers: list[tuple[bytearray, bytearray]] = []
        self._is_complete = False
        try:
            self._parser = MultipartParser(
                boundary,
                {
                    "on_part_begin": self._headers.clear,
                    "on_header_begin": lambda: self._headers.append((bytearray(), bytearray())),
                    "on_header_field": lambda data, a, b: self._headers[-1][0].extend(data[a:b]),
                    "on_header_value": lambda data, a, b: self._headers[-1][1].extend(data[a:b]),
                    "on_headers_finished": self._begin_part,
                    "on_part_data": self._write_part,
                    "on_part_end": self.close,
                    "on_end": self._end,
                },
            )
        except FormParserError as error:
            raise InputError("Content-Type", f"has an invalid boundary: {error}") from None

    def write(self, data: bytes) -> None:
        try:
            self._parser.write(data)
        except FormParserError as error:
            raise InputError("body", f"is not valid multipart data: {error}") from None

    def finish(self) -> None:
        if not self._is_complete:
            raise InputError("body", "ends before its closing boundary; send it again, whole")

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def _begin_part(self) -> None:
        if len(self.parts) == _MAX_PARTS:
            raise LimitError("body", f"has more than the limit of {_MAX_PARTS:,} parts")
        headers = {bytes(name).lower(): bytes(value) for name, value in self._headers}
        _, options = parse_options_header(headers.get(b"content-disposition"))
        if b"name" not in options:
            raise InputError(f"part {len(self.parts) + 1}", "needs a name in Content-Disposition")
        part = Part(
            path=self._folder / str(len(self.parts)),
            name=_as_text(options[b"name"]),
            filename=_as_text(options.get(b"filename", b"")) or None,
            media_type=_as_text(parse_options_header(headers.get(b"content-type"))[0]).lower(),
        )
        self.parts.append(part)
        self._file = part.path.open("wb")

    def _write_part(self, data: bytes, start: int, end: int) -> None:
        assert self._file is not None
        self._file.write(memoryview(data)[start:end])

    def _end(self) -> None:
        self._is_complete = True


def _as_text(value: bytes) -> str:
    return value.decode(errors="replace").replace("\0", "\N{REPLACEMENT CHARACTER}")


async def _upload(
    request: Request,
    resources: UsesResources,
    caller: UsesCaller,
    idempotency_key: IdempotencyKey = None,
) -> AsyncIterator[Upload]:
    decoder = BodyDecoder(request.headers, resources.settings, *_limits(request, caller))
    if idempotency_key is not None and caller.scope is not KeyScope.FULL:
        # Otherwise one site could use up a key that another is about to send.
        idempotency_key = f"{caller.actor}: {idempotency_key}"
    folder = resources.upload_folder / uuid4().hex
    try:
        yield Upload(
            parts=await _receive(request, folder, decoder),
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


async def _receive(request: Request, folder: Path, decoder: BodyDecoder) -> list[Part]:
    try:
        # A cleaner of temporary files may have removed the parent.
        folder.parent.mkdir(mode=0o700, exist_ok=True)
        folder.mkdir()
        with closing(_open_body(request, folder)) as body:

            def write(data: bytes, *, is_last: bool = False) -> None:
                for decoded in decoder.decode(data):
                    body.write(decoded)
                if is_last:
                    decoder.finish()
                    body.finish()

            batch = bytearray()
            async for data in request.stream():
                batch += data
                if len(batch) >= _BATCH_BYTES:
                    await asyncio.to_thread(write, bytes(batch))
                    batch.clear()
            await asyncio.to_thread(write, bytes(batch), is_last=True)
            return body.parts
    except OSError as error:
        detail = f"The body can't be written to disk: {error.strerror}. See CELLCACHE_UPLOAD_DIR."
        raise ProblemError(problem(503, "disk_unavailable", detail)) from error


def _open_body(request: Request, folder: Path) -> _WholeBody | _MultipartBody:
    media_type, options = parse_options_header(request.headers.get("content-type"))
    if media_type.lower() != b"multipart/form-data":
        return _WholeBody(folder, media_type.decode(errors="replace").lower())
    if not options.get(b"boundary"):
        raise InputError("Content-Type", "needs a boundary; let your HTTP client set this header")
    return _MultipartBody(folder, options[b"boundary"])
