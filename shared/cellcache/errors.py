"""The exceptions that cellcache raises on purpose."""


class CellcacheError(Exception):
    """The root of them all. Its message is fit to show to a user."""


class InputError(CellcacheError):
    """Bad input. `place` names the field, or the file, row and column; `reason` the remedy."""

    def __init__(self, place: str, reason: str) -> None:
        super().__init__(place, reason)
        self.place = place
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.place}: {self.reason}" if self.place else self.reason


class CancelledError(CellcacheError):
    """The caller asked for the work to stop."""
