"""Where a body's bytes go: into one file, or a file for each part."""

from pathlib import Path
from typing import BinaryIO

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from cellcache.errors import InputError
from cellcache.readers.sources import LimitError
from cellcache_api.uploads.upload import Part

MAX_PARTS = 100


class WholeBody:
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


class MultipartBody:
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
            raise InputError("Content-Type", f"has an unfit boundary: {error}") from None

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
        if len(self.parts) == MAX_PARTS:
            raise LimitError("body", f"has more than the limit of {MAX_PARTS} parts")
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
