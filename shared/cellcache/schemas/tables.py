"""How a document names a table file, and says how to read it."""

from typing import Literal

from pydantic import Field

from cellcache.schemas.base import Document


class FileReference(Document):
    """A table file, and how to read it. What is left out is worked out from the content."""

    path: str = Field(min_length=1)
    """Relative to the problem document. Over HTTP, the name of an uploaded file."""
    columns: dict[str, str | int | None] = Field(default_factory=dict)
    """Which column to take for what: a heading, a number counted from 1, or null for none."""
    header: bool | None = None
    """Whether the table has a row of headings."""
    skip_rows: int | None = Field(default=None, ge=0)
    """How many rows lie above the table and its headings."""
    separator: str | None = Field(default=None, pattern=r"^[\t -!#-~]$")
    """What stands between the fields of a text file. A space stands for any run of blanks."""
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
    """Whether a grid's first column holds the users' ids."""
    skip_incomplete_rows: bool = False
    """Leave out rows that lack a needed value, with a warning, rather than refuse the file."""
