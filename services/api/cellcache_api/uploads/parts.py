"""The parts of a request's body, once they are on disk."""

from pathlib import Path

from pydantic import BaseModel


class Part(BaseModel):
    """One part of a multipart body, or the whole of any other."""

    path: Path
    """Chosen by the service, never by the request."""
    name: str | None
    """None for a whole body."""
    filename: str | None = None
    media_type: str = ""
