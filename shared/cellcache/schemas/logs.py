"""The sources of `demand.log`."""

from typing import Annotated

from pydantic import BeforeValidator, Field, Tag

from cellcache.schemas.base import FileReference, Id, InlineTable, Name, by_form

_QueryNames = Annotated[
    list[Annotated[str, Field(min_length=1, max_length=100)]],
    Field(max_length=200),
    BeforeValidator(lambda names: [names] if isinstance(names, str) else names),
]


class LogReference(FileReference):
    """Access logs or tables of requests, and how to read them."""

    path: str = Field(min_length=1)
    """A file, a folder or a glob pattern, in which `{site}` matches the site's id. Over HTTP, it
    is matched against the names of the uploaded files."""
    site: Id | None = None
    """The site of every row."""
    log_format: str | None = Field(default=None, min_length=1, max_length=4000)
    """An nginx `log_format` or Apache `LogFormat` string, if the format is not recognised."""
    keep_query: _QueryNames | None = None
    """Query parameters that stay in a file's id, even if they would be dropped otherwise."""
    drop_query: _QueryNames | None = None
    """Query parameters to drop, beside the well-known tokens. `*` matches any text."""
    include_host: bool | None = None
    """Whether the host is part of a file's id. By default it is not, in an access log."""
    max_bad_share: float = Field(default=0.01, ge=0, le=1)
    """The share of rows that may be unreadable. Unless it is 0, a few rows always may."""


def _as_log_reference(value: object) -> object:
    return value.model_dump(exclude_unset=True) if type(value) is FileReference else value


_LogFile = Annotated[LogReference, BeforeValidator(_as_log_reference), Tag("<file>")]
_LogFiles = Annotated[
    list[Annotated[Name | _LogFile, by_form("a path, or an object with `path`")]],
    Field(min_length=1),
    Tag("<array>"),
]
LogSources = Annotated[
    InlineTable | Name | _LogFile | _LogFiles,
    by_form("a table (an object of equally long arrays), a file's name or a list of files"),
]
