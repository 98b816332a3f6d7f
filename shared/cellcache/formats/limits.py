"""How much a reader may take in."""

from dataclasses import dataclass

from cellcache.errors import InputError


class LimitError(InputError):
    """Input that is larger than this installation takes."""


@dataclass(frozen=True)
class ReadLimits:
    """Limits on each file, checked before its content is held in memory. None is no limit."""

    max_bytes: int | None = None
    """After decompression."""
    max_rows: int | None = None

    def check_bytes(self, size_bytes: int, place: str) -> None:
        if self.max_bytes is not None and size_bytes > self.max_bytes:
            raise LimitError(
                place, f"holds more than the limit of {self.max_bytes:,} bytes once unpacked"
            )

    def check_rows(self, rows: int, place: str) -> None:
        if self.max_rows is not None and rows > self.max_rows:
            raise LimitError(place, f"has more than the limit of {self.max_rows:,} rows")


NO_LIMITS = ReadLimits()
