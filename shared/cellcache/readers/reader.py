"""The one reader behind the command line and uploads.

A file is opened by its content (`containers`), its table and columns are found (`layout`), and
its cells become ids, numbers and times (`values`). What can't be told for certain is either
refused, or reported in a warning; both name the option that settles it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from cellcache.errors import InputError
from cellcache.readers.containers.archives import unpacked
from cellcache.readers.containers.body import Body
from cellcache.readers.containers.inline import open_inline
from cellcache.readers.containers.opening import open_body
from cellcache.readers.grids import read_grid
from cellcache.readers.kinds import SITES, TableKind
from cellcache.readers.layout import looks
from cellcache.readers.layout.grid_shape import grid_shape
from cellcache.readers.layout.matching import match_columns
from cellcache.readers.limits import Counted, ReadLimits
from cellcache.readers.lists import read_list
from cellcache.readers.site_ids import with_site_ids
from cellcache.readers.sources import FileResolver
from cellcache.readers.table import Grid, Table
from cellcache.readers.times import check_time_zone
from cellcache.readers.values.ids import numbered_ids
from cellcache.schemas.tables import FileReference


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
    elif kind.by_position and body.start.width == 1 and looks.holds_values(body.sample(0)):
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
