"""A log's text as blocks of lines, without the damage of rotation and the wrapping of shippers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from io import BytesIO
from typing import TextIO

import polars as pl

from cellcache.errors import InputError
from cellcache.readers.formats.encodings import Encoding, detect_encoding
from cellcache.readers.formats.input_file import InputFile
from cellcache.readers.raw_table import HEAD_ROWS, ROW

LINE = "line"
COMMENT = r"^\s*(#|//|```|==> .* <==|-- .* --|\x1a|$)"
"""Lines without content, among them the marks that `tail` and `journalctl` add."""
SERVER_MESSAGE = (
    r"^([0-9]{4}/[0-9]{2}/[0-9]{2} [0-9:.]+( \[[a-z]+\]|( kid[0-9]+)?\|)"
    r"|\[[A-Z][a-z]{2} [A-Z][a-z]{2} [ 0-9:.]+\] \[|nginx: |AH[0-9]{5}: "
    r"|/docker-entrypoint\.sh: |[0-9]{2}-[a-z0-9-]+\.sh: |tail: )"
)
"""Lines of an error log, which containers write to the same stream as the access log."""

_ISO_TIME = r"[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9:.]+(Z|[-+][0-9:]+)"
_PREFIXES = (
    # syslog after RFC 5424, and after RFC 3164 or as journalctl prints it.
    r"^([0-9]+ )?<[0-9]+>1 (\S+ ){5}(-|(\[[^\]]*\])+) \x{feff}?",
    rf"^(<[0-9]+>)?([A-Z][a-z]{{2}} +[0-9]+ [0-9:.]+|{_ISO_TIME}) (\S+ )?[\w./@-]+(\[[0-9]+\])?: +",
    # CRI, `docker compose logs`, `kubectl logs --prefix`, and `docker logs --timestamps`.
    rf"^{_ISO_TIME} std(out|err) [FP] ",
    r"^[\w.-]+ +\| ",
    r"^\[pod/\S+\] ",
    rf"^{_ISO_TIME} ",
)
# Where Docker, journald, Filebeat and Fluent Bit put the line in their JSON.
_ENVELOPE_KEYS = ("log", "MESSAGE", "message")
_LOGGED_REQUEST = r'\] "|^\{.*\}\s*$|/[0-9]{3} [0-9]+ [A-Z]+ '
_MAX_WRAPPERS = 3
_MAX_LINE_CHARS = 1 << 20
# Each block costs about 10 ms beside its lines.
_BLOCK_BYTES = 1 << 24
_PREVIEW_BYTES = 1 << 20
_PIECE_CHARS = 1 << 16


@dataclass
class LogText:
    """The lines of a text file. `unwrap` finds out what a shipper has put around them."""

    file: InputFile
    encoding: Encoding
    wrappers: list[pl.Expr] = field(default_factory=list)

    def blocks(self, *, is_preview: bool = False) -> Iterator[pl.DataFrame]:
        """Frames of `ROW` and `LINE`. A preview has smaller blocks, and reports no progress."""
        row, block = 1, BytesIO()
        errors = "replace" if self.encoding.errors == "strict" else self.encoding.errors
        with (
            self.file.refusing(f"is not {self.encoding.codec} text", UnicodeError),
            self.file.path.open(encoding=self.encoding.codec, errors=errors) as text,
        ):
            while _fill(block, text, _PREVIEW_BYTES if is_preview else _BLOCK_BYTES):
                frame = pl.read_lines(block.getvalue(), name=LINE).with_row_index(ROW, row)
                for wrapper in self.wrappers:
                    frame = frame.with_columns(wrapper)
                yield frame
                row += frame.height
                if not is_preview:
                    self.file.on_progress(self.file.share_read(text))

    def head(self) -> pl.Series:
        """The first lines that are neither empty nor a server's messages."""
        lines = pl.Series(LINE, [], pl.String)
        for block in self.blocks(is_preview=True):
            is_noise = block[LINE].str.contains(rf"^\s*$|{SERVER_MESSAGE}")
            lines.append(block[LINE].filter(~is_noise))
            if len(data_lines(lines)) >= HEAD_ROWS:
                break
        return lines

    def unwrap(self) -> pl.Series:
        """Add the wrappers that the head shows, outermost first. Returns the head without them."""
        head = self.head()
        while len(self.wrappers) < _MAX_WRAPPERS:
            if (wrapper := _wrapper_of(data_lines(head).head(HEAD_ROWS))) is None:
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


def data_lines(lines: pl.Series) -> pl.Series:
    return lines.filter(~lines.str.contains(COMMENT))


def _fill(block: BytesIO, text: TextIO, size_bytes: int) -> bool:
    """Put the next whole lines into `block`, as UTF-8. False if none are left.

    Small reads into one buffer avoid the page faults of allocating a large string for each block.
    """
    block.seek(0)
    while block.tell() < size_bytes and (piece := text.read(min(size_bytes, _PIECE_CHARS))):
        block.write(_without_padding(piece + _rest_of_line(text)).encode())
    return block.truncate() > 0


def _rest_of_line(text: TextIO) -> str:
    """The rest of an overlong line, such as one that starts with many NULs, loses its middle."""
    rest = more = text.readline(_MAX_LINE_CHARS)
    while more and not more.endswith("\n"):
        rest = rest[-_MAX_LINE_CHARS:] + (more := text.readline(_MAX_LINE_CHARS))
    return rest


def _without_padding(text: str) -> str:
    """Remove runs of NULs, which end any line before them, and the BOMs of joined files."""
    if "\0" in text:
        text = re.sub(r"(?m)^\0+", "", text)
        text = re.sub(r"\0{4,}\n?", "\n", text).replace("\0", "")
    return text if text.isascii() else text.replace("\n\ufeff", "\n").removeprefix("\ufeff")


def _wrapper_of(sample: pl.Series) -> pl.Expr | None:
    line = pl.col(LINE)
    wrappers = [line.str.replace(prefix, "") for prefix in _PREFIXES]
    if sample.str.starts_with("{").any():
        inner = (line.str.json_path_match(f"$.{key}") for key in _ENVELOPE_KEYS)
        wrappers = [*(text.str.strip_chars_end().fill_null(line) for text in inner), *wrappers]
    for wrapper in wrappers:
        unwrapped = sample.to_frame().select(wrapper).to_series()
        holds_log = unwrapped.str.contains(f"{_LOGGED_REQUEST}|{SERVER_MESSAGE}|^#Fields:")
        changed = unwrapped != sample
        if (changed & holds_log).any() and changed.sum() * 5 >= len(sample):
            return wrapper
    return None
