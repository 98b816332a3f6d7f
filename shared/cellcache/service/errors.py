"""What the store refuses."""

from cellcache.errors import CellcacheError


class NotFoundError(CellcacheError):
    """Nothing is stored under that id or name."""


class ErasedError(CellcacheError):
    """The subscriber data that was asked for has been erased."""


class ConflictError(CellcacheError):
    """The request doesn't fit the state that things are in."""


class UnreadableError(CellcacheError):
    """Stored data is damaged, or was written by a newer version of cellcache."""


class QueueFullError(CellcacheError):
    """As many jobs wait as this installation allows."""
