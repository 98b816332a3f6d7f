"""The base classes of all documents, and the field types that several of them share."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import Annotated, Any, Literal, TypeAlias, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag


class Document(BaseModel):
    """Input: validated once, and immutable afterwards. Unknown keys are refused."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


class Report(BaseModel):
    """Output. Unknown keys are ignored, so that an older client can read a newer report."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


Known = TypeVar("Known")
Open: TypeAlias = Known | str
"""An enumeration in a report. A later version may add values, and a client must accept them."""


class Notice(Report):
    """A warning: something that did not stop the work, but that the user should know."""

    code: str
    """A stable name for the kind of warning."""
    message: str


def _number_as_digits(value: object) -> object:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else value


Id = Annotated[str, Field(min_length=1), BeforeValidator(_number_as_digits)]

NULL_AS_DEFAULTS = BeforeValidator(lambda value: {} if value is None else value)
"""Reads null as an empty object, since many languages serialise an unset object as null."""


class FileReference(Document):
    """A table file, and how to read it. Options that are left out are detected from its content."""

    path: str = Field(min_length=1)
    """Relative to the problem document. Over HTTP, the name of an uploaded file."""
    columns: dict[str, str | int | None] = Field(default_factory=dict)
    """Maps a column's role to its heading, to its number from 1, or to null for none."""
    header: bool | None = None
    """Whether the table has a row of headings."""
    skip_rows: int | None = Field(default=None, ge=0)
    """How many rows lie above the table and its headings."""
    separator: str | None = Field(default=None, pattern=r"^[\t -!#-~]$")
    """The character between the fields of a text file. A space matches any run of blanks."""
    encoding: str | None = None
    """A text file's encoding, such as `cp1250`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    date_order: Literal["day_first", "month_first", "year_first"] | None = None
    """How to read a date such as 03/04/2026."""
    time_format: str | None = None
    """`epoch_s`, `epoch_ms`, `epoch_us`, `epoch_ns`, `excel`, or a pattern such as `%d%m%Y`."""
    time_zone: str | None = None
    """The IANA zone of times that carry no offset. Without it they count as UTC."""
    sheet: str | int | None = None
    """A workbook's sheet: its name, or its number counted from 1."""
    grid: bool | None = None
    """Whether the file is a matrix with a row for each user, rather than a list of pairs."""
    row_labels: bool | None = None
    """Whether a matrix's first column holds the users' ids."""
    skip_incomplete_rows: bool = False
    """Skip rows that lack a required value, with a warning, instead of refusing the file."""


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
    """Choose a union's branch by its JSON type alone, so that errors mention only that branch.

    If `words` are given, they are the only strings allowed.
    """

    def form(value: object) -> str | None:
        return None if words and isinstance(value, str) and value not in words else _form_of(value)

    return Discriminator(
        form, custom_error_type="form", custom_error_message=f"Input should be {expected}"
    )


Amount = Annotated[float, Field(ge=0, strict=True)]
Name = Annotated[str, Field(min_length=1), Tag("<text>")]

# The values are left to `readers`, which checks whole columns far faster than pydantic would.
InlineTable = Annotated[dict[str, list[Any]], Tag("<object>")]
TableFile = Annotated[FileReference, Tag("<file>")]
AnyTable = InlineTable | Name | TableFile
TableSource = Annotated[
    AnyTable, by_form("a table (an object of equally long arrays) or a file's name")
]


def _date_as_text(value: object) -> object:
    return value.isoformat() if isinstance(value, date) else value


Moment = Annotated[
    Name | Annotated[float, Field(strict=True), Tag("<number>")],
    by_form("a time such as 2026-05-01 or 2026-05-01T03:00:00Z"),
    BeforeValidator(_date_as_text),
]
"""A time in any format that a log may use. Without an offset, it is in the log's time zone."""
