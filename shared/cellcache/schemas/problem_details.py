"""The format of every error response."""

from cellcache.schemas.base import Report


class ProblemDetails(Report):
    """An error, in the format of RFC 9457."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    """What is wrong, where, and how to fix it."""
    code: str
    """A stable name for the kind of error, such as `invalid_input`."""
    place: str | None = None
    """The field, or the file, row and column, where the input is at fault."""
    request_id: str | None = None
    """Identifies the request in the API's log."""
