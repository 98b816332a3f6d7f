"""Where the files that a document names are found, and how much of them may be read."""

import fnmatch
import glob
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from cellcache.errors import InputError

Counted = Literal["rows", "sites", "files", "users"]


class LimitError(InputError):
    """Input that exceeds this installation's limits."""


@dataclass(frozen=True)
class ReadLimits:
    """Limits on each file, checked before its content is held in memory. None is no limit."""

    max_bytes: int | None = None
    """After decompression."""
    max_rows: int | None = None
    max_sites: int | None = None
    max_files: int | None = None
    max_users: int | None = None
    rows_are: Counted = "rows"

    def check_bytes(self, size_bytes: int, place: str) -> None:
        if self.max_bytes is not None and size_bytes > self.max_bytes:
            reason = f"holds more than the limit of {self.max_bytes:,} bytes once unpacked"
            raise LimitError(place, f"{reason} (CELLCACHE_MAX_BODY_BYTES)")

    def check_rows(self, rows: int, place: str) -> None:
        self.check_count(self.rows_are, rows, place)

    def check_count(self, things: Counted, count: float, place: str) -> None:
        limit = getattr(self, f"max_{things}")
        if limit is not None and count > limit:
            reason = f"has more than the limit of {limit:,} {things}"
            raise LimitError(place, f"{reason} (CELLCACHE_MAX_{things.upper()})")


NO_LIMITS = ReadLimits()


@dataclass(frozen=True)
class FileResolver:
    """Maps a file's name to a path, or raises `InputError`. It also carries the read limits."""

    locate: Callable[[str], Path]
    limits: ReadLimits = NO_LIMITS
    find: Callable[[str], list[str]] = lambda _: []
    """The names of the files that a glob pattern matches, or that lie in a folder it matches."""
    on_progress: Callable[[float], None] = lambda _: None
    """Is told the share of a log that has been read."""
    unmatched_logs: Sequence[str] = ()
    """Files that were uploaded as logs, but that no source of the log matches."""

    def __call__(self, name: str) -> Path:
        return self.locate(name)


def local_files(folder: Path, limits: ReadLimits = NO_LIMITS) -> FileResolver:
    """Files on this machine, named relative to `folder`."""

    def locate(name: str) -> Path:
        path = folder / name
        try:
            if path.is_dir():
                raise InputError(name, "is a folder; name a file")
            path.open("rb").close()
        except FileNotFoundError:
            raise InputError(name, f"no such file (looked for {path})") from None
        except (OSError, ValueError) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            raise InputError(name, f"can't be opened: {cause}") from None
        return path

    def find(pattern: str) -> list[str]:
        def matching(pattern: str) -> list[str]:
            # Unlike `Path.glob`, this takes absolute patterns, and skips hidden files.
            return glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207

        names = []
        for name in [pattern] if (folder / pattern).is_dir() else matching(pattern):
            inside = f"{glob.escape(name.rstrip('/'))}/**"
            names += matching(inside) if (folder / name).is_dir() else [name]
        return [name for name in names if (folder / name).is_file()]

    return FileResolver(locate, limits, find)


def uploaded_files(uploads: Mapping[str, Path], limits: ReadLimits = NO_LIMITS) -> FileResolver:
    """Only the uploaded files. A name is looked up as a key, and never opened as a path."""

    def locate(name: str) -> Path:
        if name in uploads:
            return uploads[name]
        sent = f"; uploaded: {', '.join(sorted(uploads))}" if uploads else ""
        raise InputError(
            name,
            "no such upload. Paths and URLs are not opened here: write the table out, "
            f"or send the file as a multipart upload{sent}",
        )

    return FileResolver(locate, limits, lambda pattern: [n for n in uploads if fits(n, pattern)])


def fits(name: str, pattern: str) -> bool:
    """Whether a glob pattern matches a name, or one of the folders in it."""
    steps = path_steps(name)
    reached = {0}
    for step in path_steps(pattern):
        if step == "**" and reached:
            reached = set(range(min(reached), len(steps) + 1))
        else:
            reached = {
                i + 1 for i in reached if i < len(steps) and fnmatch.fnmatchcase(steps[i], step)
            }
    return bool(reached)


def path_steps(path: str) -> Sequence[str]:
    return [step for step in path.replace("\\", "/").split("/") if step not in ("", ".")]


no_files = uploaded_files({})
