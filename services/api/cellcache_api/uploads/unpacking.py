"""A body's bytes as its sender meant them: gunzipped, and counted against a limit."""

import zlib
from collections.abc import Iterator

from starlette.datastructures import Headers

from cellcache.errors import InputError
from cellcache.readers.sources import LimitError
from cellcache.settings import Settings, variable_name
from cellcache_api.http.errors import ProblemError, problem

_GUNZIP_STEP_BYTES = 2**20
_ADVICE = {"max_json_bytes": "; send large tables as files in a multipart upload"}


class Unpacker:
    """The tightest of the settings that `limits` names holds, before and after gunzip."""

    def __init__(self, headers: Headers, settings: Settings, *limits: str) -> None:
        self._limit_bytes, self._setting = min((getattr(settings, each), each) for each in limits)
        self._gunzip = _Gunzip() if _is_gzipped(headers) else None
        self._sent_bytes = self._plain_bytes = 0
        self._check(int(headers.get("content-length", 0)))

    def unpack(self, data: bytes) -> Iterator[bytes]:
        self._sent_bytes += len(data)
        self._check(self._sent_bytes)
        for plain in [data] if self._gunzip is None else self._gunzip.unpack(data):
            self._plain_bytes += len(plain)
            self._check(self._plain_bytes)
            yield plain

    def finish(self) -> None:
        if self._gunzip is not None:
            self._gunzip.finish()

    def _check(self, size_bytes: int) -> None:
        if size_bytes > self._limit_bytes:
            raise too_large("body", self._setting, self._limit_bytes)


def too_large(place: str, setting: str, limit_bytes: int) -> LimitError:
    return LimitError(
        place,
        f"is larger than the limit of {limit_bytes} bytes, counted after any gunzip "
        f"({variable_name(setting)}){_ADVICE.get(setting, '')}",
    )


def _is_gzipped(headers: Headers) -> bool:
    encoding = headers.get("content-encoding", "").strip().lower()
    if encoding not in ("", "identity", "gzip", "x-gzip"):
        detail = "Content-Encoding should be gzip, or left out."
        raise ProblemError(problem(415, "unsupported_encoding", detail, "Content-Encoding"))
    return encoding.endswith("gzip")


class _Gunzip:
    """Unpacks in small steps, so that a limit can stop a body that unpacks to terabytes."""

    def __init__(self) -> None:
        self._member = zlib.decompressobj(wbits=31)

    def unpack(self, data: bytes) -> Iterator[bytes]:
        try:
            while True:
                if self._member.eof and data:
                    self._member = zlib.decompressobj(wbits=31)
                plain = self._member.decompress(data, _GUNZIP_STEP_BYTES)
                yield plain
                data = (
                    self._member.unused_data if self._member.eof else self._member.unconsumed_tail
                )
                if not data and (self._member.eof or len(plain) < _GUNZIP_STEP_BYTES):
                    return
        except zlib.error:
            raise InputError("body", "is not valid gzip, though Content-Encoding says so") from None

    def finish(self) -> None:
        if not self._member.eof:
            raise InputError("body", "ends inside its gzip stream; send it again, whole")
