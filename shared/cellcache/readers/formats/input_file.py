"""Unpacking compressed files, within the limit on their size."""

import bz2
import errno
import gzip
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, cast

from cellcache.errors import InputError
from cellcache.readers.sources import ReadLimits
from cellcache.readers.values.raw_column import listed

_PIECE_BYTES = 1 << 20
_MOST_LAYERS = 3
_OPENERS = {rb"\x1f\x8b": gzip.open, rb"BZh[1-9]1AY": bz2.open, rb"\xfd7zXZ\x00": lzma.open}
# zipfile raises RuntimeError for a password, and its subclass for an unknown compression.
_DAMAGE = (
    EOFError,
    OSError,
    ValueError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)


def first_bytes(path: Path, count: int = 4096) -> bytes:
    with path.open("rb") as file:
        return file.read(count)


def is_zip(path: Path) -> bool:
    return first_bytes(path, 4) in (b"PK\x03\x04", b"PK\x05\x06")


@contextmanager
def naming_damage(name: str) -> Iterator[None]:
    """Turns a decompressor's complaint into a message about the file."""
    try:
        yield
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise  # The disk's fault, not the file's.
        cause = "has a password" if "password" in str(error) else "is damaged or cut off"
        raise InputError(name, f"the archive {cause}; pack or send the file again") from None


def pieces(stream: IO[bytes], name: str, limits: ReadLimits, so_far: int = 0) -> Iterator[bytes]:
    while piece := stream.read(_PIECE_BYTES):
        so_far += len(piece)
        limits.check_bytes(so_far, name)
        yield piece


@contextmanager
def unpacked(path: Path, name: str, limits: ReadLimits) -> Iterator[Path]:
    """The file itself, or what it holds, in a temporary file. Workbooks stay as they are."""
    with ExitStack() as stack:
        for _ in range(_MOST_LAYERS):
            limits.check_bytes(path.stat().st_size, name)
            with naming_damage(name):
                stream = _packed_content(path, name, stack)
                if stream is None:
                    break
                path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "content"
                with stream, path.open("wb") as plain:
                    plain.writelines(pieces(stream, name, limits))
        else:
            raise InputError(name, "is packed several times over; pack it once")
        yield path


def _packed_content(path: Path, name: str, stack: ExitStack) -> IO[bytes] | None:
    start = first_bytes(path)
    for magic, opener in _OPENERS.items():
        if re.match(magic, start):
            return cast(IO[bytes], opener(path))  # type: ignore[operator]
    if not is_zip(path):
        return None
    archive = stack.enter_context(zipfile.ZipFile(path))
    names = archive.namelist()
    if "xl/workbook.xml" in names:
        return None
    if "xl/workbook.bin" in names or "content.xml" in names:
        raise InputError(name, "is an xlsb or OpenDocument workbook; save it as xlsx or CSV")
    members = [n for n in names if not re.search(r"/$|^__MACOSX/|(^|/)\.[^/]*$", n)]
    if len(members) != 1:
        holds = f"{len(members)} files ({listed(members, 5)})" if members else "no file"
        raise InputError(name, f"is a zip archive with {holds}; send the one table alone")
    return archive.open(members[0])
