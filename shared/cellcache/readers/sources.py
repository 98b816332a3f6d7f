"""Where the files that a document names are found."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from cellcache.errors import InputError
from cellcache.readers.limits import NO_LIMITS, ReadLimits


@dataclass(frozen=True)
class FileResolver:
    """Turns a file's name into a path, or raises InputError; and says how much may be read."""

    locate: Callable[[str], Path]
    limits: ReadLimits = NO_LIMITS

    def __call__(self, name: str) -> Path:
        return self.locate(name)


def beside(folder: Path, limits: ReadLimits = NO_LIMITS) -> FileResolver:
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

    return FileResolver(locate, limits)


def among(uploads: Mapping[str, Path], limits: ReadLimits = NO_LIMITS) -> FileResolver:
    """Uploaded files alone. A name is only ever a key, never a path."""

    def locate(name: str) -> Path:
        if name in uploads:
            return uploads[name]
        sent = f"; uploaded: {', '.join(sorted(uploads))}" if uploads else ""
        raise InputError(
            name,
            "no such upload. Paths and URLs are not opened here: write the table out, "
            f"or send the file as a multipart upload{sent}",
        )

    return FileResolver(locate, limits)


no_files = among({})
