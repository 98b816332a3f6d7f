"""The one reader behind the command line and uploads.

A file is opened by its content (`containers`), its table and columns are found (`layout`), and
its cells become ids, numbers and times (`values`). What can't be told for certain is either
refused, or reported in a warning; both name the option that settles it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import polars as pl

from cellcache.errors import InputError
from cellcache.readers.convert import read_grid, read_list
from cellcache.readers.formats.input_file import unpacked
from cellcache.readers.formats.detect import open_body
from cellcache.readers.formats.inline import open_inline
from cellcache.readers.kinds import SITES, TableKind
from cellcache.readers.layout import sniffing
from cellcache.readers.layout.columns import match_columns
from cellcache.readers.layout.headings import key_of
from cellcache.readers.layout.grid import grid_shape
from cellcache.readers.raw_table import Body
from cellcache.readers.sources import Counted, FileResolver, ReadLimits
from cellcache.readers.table import Grid, Table
from cellcache.readers.values.ids import numbered_ids
from cellcache.readers.values.raw_column import first_true, shown
from cellcache.readers.values.times import check_time_zone
from cellcache.schemas.base import FileReference, Notice


def read_table(
    source: Mapping[str, Sequence[Any]] | pl.DataFrame | str | FileReference,
    kind: TableKind,
    *,
    place: str,
    files: FileResolver,
) -> Table:
    """A table that is written out at `place` in a document, or the file that it names there."""
    if isinstance(source, Mapping | pl.DataFrame):
        body = open_inline(source, kind, place)
        return _read(body, kind, FileReference(path=kind.name), files.limits)
    if not source:
        raise InputError(place, "the file's name is empty")
    options = FileReference(path=source) if isinstance(source, str) else source
    check_time_zone(options.time_zone, options.path)
    with unpacked(files(options.path), options.path, files.limits) as path:
        body = open_body(path, kind, options, files.limits)
        if not body.start.width:
            raise InputError(body.name, "is empty")
        return _read(body, kind, options, files.limits)


def _read(body: Body, kind: TableKind, options: FileReference, limits: ReadLimits) -> Table:
    if kind.name == SITES.name:
        limits = limits.for_site_list()
    if shape := grid_shape(body, kind, options):
        table = read_grid(body, kind, shape, options, limits)
    elif kind.by_position and body.start.width == 1 and sniffing.holds_values(body.sample(0)):
        table = _read_plain_numbers(body, kind, kind.by_position, options, limits)
    else:
        table = read_list(body, kind, match_columns(body, kind, options), options, limits)
    if table.frame.is_empty() and not (kind.may_be_empty or table.grid):
        raise InputError(body.name, "has no rows of data")
    _check_id_counts(table, limits)
    table = replace(table, warnings=tuple(body.start.warnings))
    return with_site_ids(table, options) if kind is SITES else table


def _check_id_counts(table: Table, limits: ReadLimits) -> None:
    counted: dict[str, Counted] = {"user": "users", "file": "files", "site": "sites"}
    for column, things in counted.items():
        if isinstance(ids := table.frame.schema.get(column), pl.Enum):
            limits.check_count(things, len(ids.categories), table.name)


def _read_plain_numbers(
    body: Body, kind: TableKind, ids: str, options: FileReference, limits: ReadLimits
) -> Table:
    """One number for each user, in order."""
    table = read_list(body, kind, {kind.columns[-1].name: 0}, options, limits)
    frame = table.frame.insert_column(0, numbered_ids(table.frame.height).alias(ids))
    return replace(table, frame=frame, grid=Grid((frame.height, 1), False, False))


_PLAIN_HEADINGS = ("id", "site", "siteid")
_TO_NUMBER = 'or set "columns": {"id": null} to number the sites'


def with_site_ids(table: Table, options: FileReference) -> Table:
    """A fault in a column that is plainly the id is an error. A faulty guess is dropped."""
    if "id" not in table.frame:
        return _numbered(table, f"{table.name}: has no column of ids")
    fault = _fault(table)
    if fault is None:
        return table
    if "id" in options.columns or key_of(table.columns["id"]) in _PLAIN_HEADINGS:
        raise InputError(fault.place, f"{fault.reason}; give each site its own id, {_TO_NUMBER}")
    return _numbered(table, str(fault))


def _fault(table: Table) -> InputError | None:
    frame = table.frame
    if (row := first_true(frame["id"].is_null())) is not None:
        return InputError(table.place_of(row, "id"), "has no id")
    axes = ("lat", "lon") if "lat" in frame else ("x_m", "y_m")
    moved = pl.any_horizontal(pl.col(axis) != pl.col(axis).first().over("id") for axis in axes)
    if (row := first_true(frame.select(moved).to_series())) is None:
        return None
    site = frame["id"][row]
    earlier = table.place_of((frame["id"] == site).arg_true()[0], "").removeprefix(table.name)
    reason = f"id {shown(site)} is also in {earlier.lstrip(', ')}, at another position"
    return InputError(table.place_of(row, "id"), reason)


def _numbered(table: Table, cause: str) -> Table:
    message = f"{cause}, so the sites are numbered from 1 in the order of their rows"
    return replace(
        table,
        frame=table.frame.with_columns(id=numbered_ids(table.frame.height, first=1)),
        columns={name: heading for name, heading in table.columns.items() if name != "id"},
        warnings=(*table.warnings, Notice(code="sites_numbered", message=message)),
    )


TableInput: TypeAlias = dict[str, list[Any]] | str | FileReference | pl.DataFrame


@dataclass
class TableReader:
    """The tables of one part of a problem document, such as `demand`."""

    part: str
    files: FileResolver
    warnings: list[Notice] = field(default_factory=list)
    """They never name a user: they are copied into policies, which outlive an erased demand."""
    columns: dict[str, dict[str, str]] = field(default_factory=dict)

    def table(self, key: str, source: TableInput, kind: TableKind) -> Table:
        table = read_table(source, kind, place=self.place(key), files=self.files)
        self.warnings += table.warnings
        if isinstance(source, str | FileReference):
            self.columns[self.place(key)] = dict(table.columns)
        return table

    def place(self, key: str) -> str:
        return f"{self.part}.{key}" if self.part else key

    def warn(self, code: str, message: str) -> None:
        self.warnings.append(Notice(code=code, message=message))
