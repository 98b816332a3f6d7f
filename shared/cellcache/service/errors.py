"""The service's own errors. `cellcache_api.http.errors` gives each its HTTP status."""

from cellcache.errors import CellcacheError


class NotFoundError(CellcacheError):
    """Nothing is stored under the given id or name."""


class ErasedError(CellcacheError):
    """The requested subscriber data has been erased."""


class ConflictError(CellcacheError):
    """The request conflicts with the current state of the resource."""


class UnreadableError(CellcacheError):
    """Stored data is damaged, or was written by a newer version of cellcache."""


class QueueFullError(CellcacheError):
    """The number of queued jobs has reached this installation's limit."""
