"""The ids of a site list, which often has none, or only a column that looks like one."""

from dataclasses import replace

import polars as pl

from cellcache.errors import InputError
from cellcache.readers.layout.headings import key_of
from cellcache.readers.table import Table
from cellcache.readers.values.cells import first_true, shown
from cellcache.readers.values.ids import numbered_ids
from cellcache.schemas.base import Notice
from cellcache.schemas.tables import FileReference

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
