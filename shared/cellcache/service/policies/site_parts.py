"""One site's part of a stored policy. Format 1 is the byte 1, then the model as JSON under zlib."""

import zlib
from typing import Self

from cellcache.schemas.base import Report
from cellcache.service.errors import UnreadableError

_FORMAT = b"\x01"


class SitePart(Report):
    files: list[str]

    def pack(self) -> bytes:
        return _FORMAT + zlib.compress(self.model_dump_json(exclude_defaults=True).encode(), 3)

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        if not data.startswith(_FORMAT):
            raise UnreadableError("The stored policy has a format that needs a newer cellcache.")
        try:
            return cls.model_validate_json(zlib.decompress(data[len(_FORMAT) :]))
        except zlib.error as error:
            raise UnreadableError("The stored policy is damaged. Restore it.") from error


class SiteProbabilities(SitePart):
    """The files that the site may cache."""

    probabilities: list[float]


class SitePlacement(SitePart):
    """The files to load, the most useful first, with what the catalog said of them."""

    sizes: list[float] | None = None
    urls: list[str | None] | None = None
