"""A log's text as blocks of lines, without the damage of rotation and the wrapping of shippers."""

import codecs
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
import polars as pl

from cellcache.errors import InputError
from cellcache.readers.formats.detect import binary_format
from cellcache.readers.formats.encodings import Encoding, detect_encoding
from cellcache.readers.formats.input_file import InputFile
from cellcache.readers.logs.wrappers import SERVER_MESSAGE, Wrapper, detect_wrapper
from cellcache.readers.raw_table import HEAD_ROWS, ROW

LINE = "line"
COMMENT = r"^\s*(#|//|```|==> .* <==|-- .* --|\x1a|$)"
"""Lines without content, among them the marks that `tail` and `journalctl` add."""

_MAX_WRAPPERS = 3
_CONTINUATION_BYTES = bytes(range(0x80, 0xC0))
_MAX_LINE_BYTES = 1 << 20
# Each block costs about 10 ms beside its lines.
_BLOCK_BYTES = 1 << 23
_PREVIEW_BYTES = 1 << 20


@dataclass
class Block:
    """Whole lines in UTF-8, still within their `wrappers`."""

    data: bytes
    first_row: int
    wrappers: list[Wrapper]

    @cached_property
    def rows(self) -> pl.Series:
        # In pieces that fit the CPU's cache, this is three times as fast as `bytes.count`.
        codes = np.frombuffer(self.data, np.uint8)[:-1]
        pieces = np.array_split(codes, len(codes) // 2**18 + 1)
        count = 1 + sum(np.count_nonzero(piece == ord("\n")) for piece in pieces)
        return pl.Series(ROW, np.arange(count, dtype=np.uint32) + np.uint32(self.first_row))

    @cached_property
    def lines(self) -> pl.Series:
        lines = pl.read_lines(self.data).to_series().rechunk()
        for wrapper in self.wrappers:
            lines = wrapper(lines)
        return lines.alias(LINE)


@dataclass
class LogText:
    """The lines of a text file. `unwrap` finds out what a shipper has put around them."""

    file: InputFile
    encoding: Encoding
    wrappers: list[Wrapper] = field(default_factory=list)

    def blocks(self, *, is_preview: bool = False) -> Iterator[Block]:
        """A preview has smaller blocks, and reports no progress."""
        row, size_bytes = 1, max(1, self.file.path.stat().st_size)
        with (
            self.file.refusing(f"is not {self.encoding.codec} text", UnicodeError),
            self.file.path.open("rb") as stream,
        ):
            chunks = _as_utf8(stream, self.encoding, _PREVIEW_BYTES if is_preview else _BLOCK_BYTES)
            for data in filter(None, _whole_lines(chunks)):
                yield (block := Block(data, row, self.wrappers))
                row += len(block.rows)
                if not is_preview:
                    self.file.on_progress(stream.tell() / size_bytes)

    def head(self) -> pl.Series:
        """The first lines that are neither empty nor a server's messages."""
        lines = pl.Series(LINE, [], pl.String)
        for block in self.blocks(is_preview=True):
            is_noise = block.lines.str.contains(rf"^\s*$|{SERVER_MESSAGE}")
            lines.append(block.lines.filter(~is_noise))
            if len(data_lines(lines)) >= HEAD_ROWS:
                break
        return lines

    def unwrap(self) -> pl.Series:
        """Add the wrappers that the head shows, outermost first. Returns the head without them."""
        head = self.head()
        while len(self.wrappers) < _MAX_WRAPPERS:
            if (wrapper := detect_wrapper(data_lines(head).head(HEAD_ROWS))) is None:
                break
            self.wrappers.append(wrapper)
            head = self.head()
        return head


def open_lines(file: InputFile) -> LogText | None:
    """None if the file is not text. A server logs any bytes that it is sent, so none is refused."""
    with file.path.open("rb") as stream:
        # With copytruncate, a server that goes on writing at its old offset leaves NULs before it.
        while (start := stream.read(4096)) and not start.strip(b"\0"):
            pass
    start = re.sub(rb"\0{4,}", b"", start)
    is_json = start.lstrip().startswith(b"{")
    try:
        encoding = detect_encoding(
            file.path, start, file.options.encoding, file.name, may_guess=is_json
        )
    except InputError:
        return None
    if encoding.is_unknown:
        encoding = Encoding(encoding.codec, encoding.errors)
    return LogText(file, encoding)


@contextmanager
def without_nul_runs(file: InputFile) -> Iterator[InputFile]:
    """For a log that is read as another table: a tidied copy, if it is text with runs of NULs."""
    text = None if binary_format(file) or not _has_nul_run(file.path) else open_lines(file)
    if text is None or text.encoding.codec.startswith(("utf-16", "utf-32")):
        yield file
        return
    with tempfile.TemporaryDirectory() as folder, file.path.open("rb") as stream:
        with (path := Path(folder) / "content").open("wb") as copy:
            copy.writelines(_whole_lines(iter(partial(stream.read, _BLOCK_BYTES), b"")))
        yield replace(file, path=path)


def _has_nul_run(path: Path) -> bool:
    with path.open("rb") as stream:
        chunks = iter(partial(stream.read, _PREVIEW_BYTES), b"")
        return any(b"\0" in chunk and b"\0\0\0\0" in chunk for chunk in chunks)


def data_lines(lines: pl.Series) -> pl.Series:
    return lines.filter(~lines.str.contains(COMMENT))


def _as_utf8(stream: BinaryIO, encoding: Encoding, size_bytes: int) -> Iterator[bytes]:
    """Chunks of the text, without the byte order marks of joined files."""
    errors = "replace" if encoding.errors == "strict" else encoding.errors
    decoder = codecs.getincrementaldecoder(encoding.codec)(errors)
    while chunk := _read_to_line_end(stream, size_bytes):
        if encoding.codec.startswith("utf-8") and chunk.isascii() and not decoder.getstate()[0]:
            yield chunk
        else:
            yield decoder.decode(chunk).replace("\n\ufeff", "\n").removeprefix("\ufeff").encode()
    yield decoder.decode(b"", final=True).encode()


def _read_to_line_end(stream: BinaryIO, size_bytes: int) -> bytes:
    """Finds the end first, since appending the rest of a line would copy the whole chunk."""
    start = stream.tell()
    stream.seek(start + size_bytes)
    size_bytes += len(stream.readline(_MAX_LINE_BYTES))
    stream.seek(start)
    return stream.read(size_bytes)


def _whole_lines(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Blocks that end with a line. An overlong line, as one of many NULs is, loses its start."""
    rest = b""
    for chunk in chunks:
        # A carriage return at the very end may be the first half of a line break.
        if end := (chunk.rfind(b"\n") + 1 or chunk.rfind(b"\r", 0, -1) + 1):
            yield _tidied(rest + chunk[:end])
            rest = b""
        rest = (rest + chunk[end:])[-_MAX_LINE_BYTES:].lstrip(_CONTINUATION_BYTES)
    yield _tidied(rest)


def _tidied(block: bytes) -> bytes:
    """With newlines as line breaks, and without runs of NULs, which end any line before them."""
    if b"\r" in block:
        block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\0" in block:
        block = re.sub(rb"(?m)^\0+", b"", block)
        block = re.sub(rb"\0{4,}\n?", b"\n", block).replace(b"\0", b"")
    return block
