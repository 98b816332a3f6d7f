"""What the API and a helper say to each other: one JSON object a line."""

from pathlib import Path
from typing import Any

from pydantic import BaseModel

from cellcache.schemas.problem_details import ProblemDetails


class Greeting(BaseModel):
    """The first line. Through the pipe, the settings' secrets show in no process list."""

    settings: dict[str, Any]
    upload_folder: Path


class Order(BaseModel):
    chore: str
    argument: Any
    log_fields: dict[str, Any]


class Reply(BaseModel):
    answer: Any = None
    problem: ProblemDetails | None = None
    is_bloated: bool
    """The helper holds much memory that only its end gives back."""
