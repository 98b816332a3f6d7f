"""The shape of every error that the service answers with."""

from cellcache.schemas.base import Report


class ProblemDetails(Report):
    """An error, as RFC 9457 lays it out."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    """What is wrong and where, and what would be right."""
    code: str
    """A stable name for the kind of error, such as `invalid_input`."""
    place: str | None = None
    """The field, or the file, row and column, where the input is at fault."""
    request_id: str | None = None
    """Finds the request in the API's log."""
