"""A network that has been read and checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cellcache.arrays import Floats, Ints
from cellcache.errors import InputError
from cellcache.network.hexagonal import HexagonalLayout
from cellcache.network.site_layout import SiteLayout
from cellcache.network.utility_tables import UtilityTables
from cellcache.schemas.base import Notice
from cellcache.schemas.network import NetworkDocument, Radio


@dataclass(frozen=True, eq=False)
class Network:
    """Its sites are masts: input rows at one position have become one."""

    document: NetworkDocument
    """With all files written out."""
    layout: HexagonalLayout | SiteLayout | UtilityTables
    """A measured layout is its tables."""
    site_ids: tuple[str, ...]
    site_index: Mapping[str, int]
    """The mast of every row's id."""
    row_sites: Ints
    """(rows,) The mast of every row."""
    cache_sizes: Floats
    """(masts,) NaN where none is given."""
    warnings: tuple[Notice, ...] = ()
    columns: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """For each file, which column was taken for what."""

    @property
    def radio(self) -> Radio | None:
        return None if isinstance(self.layout, UtilityTables) else self.layout.radio

    @property
    def positions_m(self) -> Floats | None:
        """(masts, 2) On a plane whose origin lies among them."""
        return None if isinstance(self.layout, UtilityTables) else self.layout.positions_m

    def to_document(self) -> dict[str, Any]:
        """A JSON document that names no file, and builds the same network again."""
        return self.document.model_dump(mode="json", exclude_none=True)

    def nearest_sites(self, first: Floats, second: Floats, geographic: bool) -> Ints:
        """The mast nearest to each position, given as x_m and y_m or as lon and lat."""
        from scipy.spatial import KDTree

        layout = self.layout
        if not isinstance(layout, SiteLayout) or layout.projection.is_geographic != geographic:
            keys = "lat and lon" if geographic else "x_m and y_m"
            raise InputError(
                "demand.log",
                f"gives positions as {keys}, but the network's sites have none of that kind; "
                f"give the log a site column, or use a `sites` layout with {keys}",
            )
        places, which = np.unique(first + 1j * second, return_inverse=True)
        points_m = layout.projection.to_metres(np.column_stack([places.real, places.imag]))
        return np.asarray(KDTree(layout.positions_m).query(points_m)[1][which], dtype=np.int32)
