"""A network's `sites` as rows, whether they are written out or come from a table."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np
from pydantic import ValidationError

from cellcache.arrays import Floats, Ints
from cellcache.errors import InputError
from cellcache.readers.kinds import TableKind
from cellcache.readers.sources import FileResolver
from cellcache.schemas.base import Notice
from cellcache.schemas.network import MeasuredSite, Site
from cellcache.schemas.parse import explain
from cellcache.schemas.tables import FileReference

Row = TypeVar("Row", Site, MeasuredSite)

_PLACE = "network.sites"
_NAMES_SHOWN = 10


@dataclass(frozen=True)
class SiteRows(Generic[Row]):
    sites: list[Row]
    place_of: Callable[[int, str], str]
    """Where the input has a row's value, for messages."""
    warnings: tuple[Notice, ...] = ()
    columns: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    def cache_sizes(self, row_sites: Ints) -> Floats:
        """The largest that each mast's rows give, or NaN."""
        sizes = np.full(row_sites.max() + 1, np.nan)
        np.fmax.at(sizes, row_sites, np.array([site.cache_size for site in self.sites], float))
        return sizes


def read_sites(
    source: list[Row] | dict[str, list[Any]] | str | FileReference,
    row_type: type[Row],
    kind: TableKind,
    files: FileResolver,
) -> SiteRows[Row]:
    if isinstance(source, list):
        return SiteRows(source, lambda row, key: f"{_PLACE}[{row}].{key}")
    from cellcache.readers.reader import read_table

    table = read_table(source, kind, place=_PLACE, files=files)
    sites = _checked(table.frame.fill_nan(None).to_dicts(), row_type, table.place_of)
    columns = {} if isinstance(source, dict) else {table.name: table.columns}
    return SiteRows(sites, table.place_of, table.warnings, columns)


def _checked(
    rows: list[dict[str, Any]], row_type: type[Row], place_of: Callable[[int, str], str]
) -> list[Row]:
    sites = []
    for number, row in enumerate(rows):
        try:
            sites.append(row_type.model_validate(row))
        except ValidationError as faults:
            error = explain(faults.errors(), row_type)
            key = error.place if error.place in row else "id"
            raise InputError(place_of(number, key), error.reason) from None
    return sites


def some_of(names: Sequence[str]) -> str:
    """The first few, for a message."""
    more = f" and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more
