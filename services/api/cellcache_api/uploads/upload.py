"""A request body that lies on disk."""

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


class Upload(BaseModel):
    parts: list[Part]
    route: str
    """The request's method and path."""
    path_parameters: dict[str, str]
    idempotency_key: str | None
    actor: str
    """Who sent it, for the audit."""
    queues_job: bool
