"""Values that may be written in several forms, such as a table given inline or as a file."""

from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, Discriminator, Field, Tag

from cellcache.formats.documents.tables import FileReference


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


def _compact_date_as_text(value: object) -> object:
    # Left alone, 20130501 would be read as seconds since 1970.
    digits = str(value)
    if len(digits) in (8, 12, 14) and digits.isdecimal() and digits.startswith(("19", "20")):
        return f"{digits[:4]}-{digits[4:6]}-{digits[6:8]}T{digits[8:10] or '00'}:" + (
            f"{digits[10:12] or '00'}:{digits[12:] or '00'}"
        )
    return value


def _in_utc(moment: datetime) -> datetime:
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


Moment = Annotated[datetime, BeforeValidator(_compact_date_as_text), AfterValidator(_in_utc)]
"""ISO 8601, compact digits, or seconds or milliseconds since 1970. UTC unless it names a zone."""
