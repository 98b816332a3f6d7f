"""An input file: decompressed (gzip, bzip2, xz, zstd or zip) within the size limit, as text."""

import bz2
import errno
import gzip
import lzma
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from io import BufferedIOBase
from pathlib import Path
from typing import IO, TextIO, cast

from cellcache.errors import InputError, quote_raw, quote_some
from cellcache.readers.formats.encodings import Encoding, detect_encoding
from cellcache.readers.sources import FileResolver, ReadLimits
from cellcache.schemas.base import FileReference

ZIP_SIGNATURE = rb"PK\x03\x04|PK\x05\x06"
BLOCK_CHARS = 1 << 22
_MAX_LINE_CHARS = 1 << 25
_CHUNK_BYTES = 1 << 20
_MAX_LAYERS = 3
_OPENERS = {rb"\x1f\x8b": gzip.open, rb"BZh[1-9]1AY": bz2.open, rb"\xfd7zXZ\x00": lzma.open}
# The second is a skippable frame, with which the parallel compressor starts.
_ZSTD_SIGNATURE = rb"\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18"
_DAMAGED = "is damaged or cut off"
# zipfile raises RuntimeError for a password, and its subclass for an unknown compression.
_ARCHIVE_ERRORS = (
    EOFError,
    OSError,
    ValueError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)


@dataclass(frozen=True)
class InputFile:
    """A file after decompression, with the user's options and the limits for reading it."""

    path: Path
    options: FileReference
    limits: ReadLimits
    is_cut: bool = False
    """Whether this is only the start of what was packed."""
    on_bad_row: Callable[[str, int, InputError], None] | None = None
    """If set, a malformed row is skipped, and this is told the cause, its number and the error."""
    on_progress: Callable[[float], None] = lambda _: None

    @property
    def name(self) -> str:
        """The name that the user gave. Messages must never show `path`."""
        return self.options.path

    @cached_property
    def start(self) -> bytes:
        with self.path.open("rb") as file:
            return file.read(4096)

    @cached_property
    def encoding(self) -> Encoding:
        return detect_encoding(self.path, self.start, self.options.encoding, self.name)

    @contextmanager
    def open_text(self) -> Iterator[TextIO]:
        """The decoded text, with every kind of line end as a newline."""
        codec = self.encoding.codec
        try:
            with self.path.open(encoding=codec, errors=self.encoding.errors) as text:
                yield text
        except UnicodeError:
            row = 1
            with suppress(UnicodeError), self.path.open(encoding=codec, errors="replace") as text:
                row = next((row for row, line in enumerate(text, 1) if "\ufffd" in line), 1)
            reason = f'is cut off, or is not {codec}; save it as UTF-8, or set "encoding"'
            raise InputError(f"{self.name}, row {row}", f"the text {reason}") from None

    def share_read(self, text: TextIO) -> float:
        return text.buffer.tell() / max(1, self.path.stat().st_size)

    @contextmanager
    def refusing(self, reason: str, *errors: type[BaseException]) -> Iterator[None]:
        """Replace a parser's `errors`, whose text may contain `path`, with `reason`."""
        try:
            yield
        except errors:
            raise InputError(self.name, reason) from None

    def chunks(self, stream: IO[bytes], bytes_so_far: int = 0) -> Iterator[bytes]:
        """Read a stream that is being decompressed, and stop at the size limit."""
        # Unlike `read`, `read1` loses nothing of a stream that turns out to be cut off.
        while chunk := cast(BufferedIOBase, stream).read1(_CHUNK_BYTES):
            bytes_so_far += len(chunk)
            self.limits.check_bytes(bytes_so_far, self.name)
            yield chunk


@contextmanager
def open_input(
    source: str | FileReference, files: FileResolver, *, may_be_cut: bool = False
) -> Iterator[InputFile]:
    """A compressed file is unpacked into a temporary one. A workbook, also a zip file, is not."""
    options = FileReference(path=source) if isinstance(source, str) else source
    file = InputFile(files(options.path), options, files.limits)
    with ExitStack() as stack:
        for _ in range(_MAX_LAYERS):
            file.limits.check_bytes(file.path.stat().st_size, file.name)
            with refusing_damaged_archive(file.name):
                stream = _decompressed(file, stack)
                if stream is None:
                    break
                path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "content"
                with stream, path.open("wb") as plain:
                    try:
                        plain.writelines(file.chunks(stream))
                    except (EOFError, gzip.BadGzipFile) as error:
                        # BadGzipFile is for a wrong checksum, or for other bytes after the end.
                        if not may_be_cut or "CRC" in str(error):
                            raise
                        file = replace(file, is_cut=True)
                file = replace(file, path=path)
        else:
            raise InputError(file.name, "is packed several times over; pack it once")
        yield file


def _decompressed(file: InputFile, stack: ExitStack) -> IO[bytes] | None:
    for signature, opener in _OPENERS.items():
        if re.match(signature, file.start):
            return cast(IO[bytes], opener(file.path))  # type: ignore[operator]
    if re.match(_ZSTD_SIGNATURE, file.start):
        zstd = import_module(
            "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
        )
        stack.enter_context(file.refusing(f"the archive {_DAMAGED}", zstd.ZstdError))
        return cast(IO[bytes], zstd.open(file.path))
    if not re.match(ZIP_SIGNATURE, file.start):
        return None
    archive = stack.enter_context(zipfile.ZipFile(file.path))
    names = archive.namelist()
    if "xl/workbook.xml" in names:
        return None
    if "xl/workbook.bin" in names or "content.xml" in names:
        raise InputError(file.name, "is an xlsb or OpenDocument workbook; save it as xlsx or CSV")
    members = [n for n in names if not re.search(r"/$|^__MACOSX/|(^|/)\.[^/]*$", n)]
    if len(members) != 1:
        listed = quote_some(members, 5, quote_raw)
        holds = f"{len(members)} files ({listed})" if members else "no file"
        raise InputError(file.name, f"is a zip archive with {holds}; send the one table alone")
    return archive.open(members[0])


@contextmanager
def refusing_damaged_archive(name: str) -> Iterator[None]:
    """Turn a decompressor's error into an `InputError`."""
    try:
        yield
    except _ARCHIVE_ERRORS as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise  # The disk's fault, not the file's.
        cause = "has a password" if "password" in str(error) else _DAMAGED
        raise InputError(name, f"the archive {cause}; pack or send the file again") from None


def read_line(text: TextIO, name: str) -> str:
    line = text.readline(_MAX_LINE_CHARS)
    if len(line) == _MAX_LINE_CHARS:
        raise InputError(name, f"has a line of over {_MAX_LINE_CHARS:,} characters")
    return line


def read_block(text: TextIO, name: str) -> str:
    """About `BLOCK_CHARS` characters, extended to the end of a line."""
    return text.read(BLOCK_CHARS) + read_line(text, name)


def split_lines(block: str) -> list[str]:
    return block.removesuffix("\n").split("\n")
