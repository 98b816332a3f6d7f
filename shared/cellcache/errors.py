"""The exceptions that cellcache raises on purpose, and helpers for wording messages."""

from collections.abc import Callable, Sequence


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


def quote(name: str) -> str:
    """An id for a message: in double quotes, and shortened."""
    return f'"{_shorten(name)}"'


def quote_raw(value: object) -> str:
    """Unchecked input for a message: shortened, and with control characters escaped."""
    return repr(_shorten(str(value)))


def quote_some(names: Sequence[str], limit: int = 3, show: Callable[[str], str] = quote) -> str:
    """The first few names for a message, as in `"a", "b", "c" and 7 more`."""
    more = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(map(show, names[:limit])) + more


def count_of(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def escape_surrogates(text: str) -> str:
    """JSON can spell half of a surrogate pair, which UTF-8 cannot encode."""
    return text.encode(errors="backslashreplace").decode()


def _shorten(text: str) -> str:
    return text if len(text) <= 60 else f"{text[:57]}..."
