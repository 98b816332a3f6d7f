"""Reading a document's tables, and keeping what their owner should be told."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import polars as pl

from cellcache.readers.kinds import TableKind
from cellcache.readers.reader import read_table
from cellcache.readers.sources import FileResolver
from cellcache.readers.table import Table
from cellcache.schemas.base import Notice
from cellcache.schemas.tables import FileReference

Source: TypeAlias = dict[str, list[Any]] | str | FileReference | pl.DataFrame


@dataclass
class Reading:
    """The tables of one part of a problem document, such as `demand`."""

    part: str
    files: FileResolver
    warnings: list[Notice] = field(default_factory=list)
    """They never name a user: they are copied into policies, which outlive an erased demand."""
    columns: dict[str, dict[str, str]] = field(default_factory=dict)

    def table(self, key: str, source: Source, kind: TableKind) -> Table:
        table = read_table(source, kind, place=self.place(key), files=self.files)
        self.warnings += table.warnings
        if isinstance(source, str | FileReference):
            self.columns[self.place(key)] = dict(table.columns)
        return table

    def place(self, key: str) -> str:
        return f"{self.part}.{key}" if self.part else key

    def warn(self, code: str, message: str) -> None:
        self.warnings.append(Notice(code=code, message=message))
