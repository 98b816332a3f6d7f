"""The exceptions that cellcache raises on purpose."""

from collections.abc import Sequence


class CellcacheError(Exception):
    """The base of cellcache's exceptions. Its message is suitable for users."""


class InputError(CellcacheError):
    """Bad input. `place` names the field, or the file, row and column. `reason` gives the fix."""

    def __init__(self, place: str, reason: str) -> None:
        super().__init__(place, reason)
        self.place = place
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.place}: {self.reason}" if self.place else self.reason


class CancelledError(CellcacheError):
    """The caller asked for the work to stop."""


_SHOWN = 3


_LONGEST_SHOWN = 60


def quote(name: str) -> str:
    return f'"{name}"' if len(name) <= _LONGEST_SHOWN else f'"{name[:_LONGEST_SHOWN]}..."'


def quote_some(ids: Sequence[str]) -> str:
    """The first few, for a message."""
    more = f" and {len(ids) - _SHOWN:,} more" if len(ids) > _SHOWN else ""
    return ", ".join(quote(name) for name in ids[:_SHOWN]) + more


def count_of(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
