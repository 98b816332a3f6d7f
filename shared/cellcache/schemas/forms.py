"""Values that may be written in several forms, such as a table given inline or as a file."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, Discriminator, Field, Tag

from cellcache.schemas.tables import FileReference


def _form_of(value: object) -> str | None:
    if isinstance(value, str):
        return "<text>"
    if isinstance(value, FileReference):
        return "<file>"
    if isinstance(value, Mapping):
        names_a_file = "path" in value and not isinstance(value["path"], list)
        return "<file>" if names_a_file else "<object>"
    if isinstance(value, BaseModel):
        return "<object>"
    if isinstance(value, int | float):
        return "<number>"
    return "<array>" if isinstance(value, Iterable) else None


def by_form(expected: str, words: tuple[str, ...] = ()) -> Discriminator:
    """Choose a union's branch by the JSON type alone, so that an error speaks of one branch.

    Where `words` are given, no other text is allowed.
    """

    def form(value: object) -> str | None:
        return None if words and isinstance(value, str) and value not in words else _form_of(value)

    return Discriminator(
        form, custom_error_type="form", custom_error_message=f"Input should be {expected}"
    )


Amount = Annotated[float, Field(ge=0, strict=True)]
Name = Annotated[str, Field(min_length=1), Tag("<text>")]

# The reader checks the cells, a column at a time, which is far quicker than one by one here.
InlineTable = Annotated[dict[str, list[Any]], Tag("<object>")]
TableFile = Annotated[FileReference, Tag("<file>")]
TableSource = Annotated[
    InlineTable | Name | TableFile,
    by_form("a table (an object of equally long arrays) or a file's name"),
]


def _date_as_text(value: object) -> object:
    return value.isoformat() if isinstance(value, date) else value


Moment = Annotated[
    Name | Annotated[float, Field(strict=True), Tag("<number>")],
    by_form("a time such as 2026-05-01 or 2026-05-01T03:00:00Z"),
    BeforeValidator(_date_as_text),
]
"""A time in any form that a log may have. Without an offset, it lies in the log's time zone."""
