"""How much a reader may take in."""

from dataclasses import dataclass, replace
from typing import Literal, Self

from cellcache.errors import InputError

Counted = Literal["rows", "sites", "files", "users"]


class LimitError(InputError):
    """Input that is larger than this installation takes."""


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

    def for_site_list(self) -> Self:
        return replace(self, rows_are="sites")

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
