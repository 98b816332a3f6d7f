"""Writes a command's `--out` file atomically, so that a failure leaves the old file intact."""

import json
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

from cellcache.errors import InputError


def check_out(out: Path | None, *inputs: Path) -> None:
    """Refuse an `--out` that can't be written, before the work rather than after it."""
    if out is None:
        return
    if out.is_dir():
        raise InputError("--out", f"{out} is a folder; name a file")
    if not _is_replaceable(out):
        return
    if any(out.exists() and source.exists() and out.samefile(source) for source in inputs):
        raise InputError("--out", f"{out} is an input of this command; name another file")
    if not out.resolve().parent.is_dir():
        raise InputError("--out", f"there is no folder {out.parent}")
    try:
        tempfile.TemporaryFile(dir=out.resolve().parent).close()
    except OSError as error:
        raise InputError("--out", f"can't write in {out.parent}: {error.strerror}") from None


def write_json(out: Path, document: object) -> None:
    write_bytes(out, json.dumps(document, allow_nan=False, separators=(",", ":")).encode() + b"\n")


def write_bytes(out: Path, content: bytes | Iterable[bytes]) -> None:
    chunks = [content] if isinstance(content, bytes) else content
    if not _is_replaceable(out):
        with out.open("wb") as file:
            file.writelines(chunks)
        return
    target = out.resolve()
    temporary = target.with_name(f".cellcache-{os.getpid()}.part")
    try:
        with temporary.open("wb") as file:
            file.writelines(chunks)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _is_replaceable(out: Path) -> bool:
    """A device or a pipe, such as /dev/stdout, is written to and never replaced."""
    return out.is_file() or not out.exists()
