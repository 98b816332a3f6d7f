"""Inter-site links: which other sites' caches each site can fetch from, and how fast."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from cellcache.arrays import Floats, Ints
from cellcache.errors import InputError, quote, quote_some
from cellcache.readers.kinds import LINKS
from cellcache.readers.sources import FileResolver
from cellcache.schemas.base import Notice, TableSource

if TYPE_CHECKING:
    from cellcache.readers.table import Table

_PLACE = "network.links"
# The tables are as wide as the best-linked site needs, so one such site enlarges all rows.
_MAX_TABLE_ENTRIES = 2**24

_Rates = dict[tuple[int, int], float]
"""The Mbit/s between two sites, the lower-numbered first."""


@dataclass(frozen=True, eq=False)
class Peers:
    """A link works in both directions, and a request crosses at most one."""

    sources: Ints
    """(sites, K) Each site itself, then the sites linked to it, padded with -1."""
    mbps: Floats
    """(sites, K) The rate from each of those. Infinite where nothing limits it."""

    @classmethod
    def of(cls, site_count: int, links: _Rates) -> Self:
        rows = [[(site, math.inf)] for site in range(site_count)]
        for (site, peer), mbps in sorted(links.items()):
            rows[site].append((peer, mbps))
            rows[peer].append((site, mbps))
        width = max(map(len, rows))
        if site_count * width > _MAX_TABLE_ENTRIES:
            raise InputError(
                _PLACE,
                f"gives one site {width - 1:,} links, but among {site_count:,} sites it may have "
                f"{_MAX_TABLE_ENTRIES // site_count - 1:,}; plan each hub's sites as one network",
            )
        sources = np.full((site_count, width), -1, dtype=np.int32)
        rates = np.full(sources.shape, np.inf)
        for site, row in enumerate(rows):
            sources[site, : len(row)], rates[site, : len(row)] = zip(*row, strict=True)
        return cls(sources, rates)

    @classmethod
    def nearest(cls, positions_m: Floats, count: int) -> Self:
        """Unlimited links from each site to the `count` sites nearest to it."""
        from scipy.spatial import KDTree

        nearest = np.asarray(KDTree(positions_m).query(positions_m, k=range(1, count + 2))[1])
        pairs = ((min(row[0], b), max(row[0], b)) for row in nearest.tolist() for b in row[1:])
        return cls.of(len(positions_m), dict.fromkeys(pairs, math.inf))

    @classmethod
    def listed(cls, table: "Table", site_index: Mapping[str, int]) -> tuple[Self, list[Notice]]:
        """From a table of `LINKS`. Rows between sectors of one site, or at 0 Mbit/s, add none."""
        links: _Rates = {}
        disputed = []
        for number, row in enumerate(table.frame.fill_nan(None).to_dicts()):
            for key in ("site", "peer"):
                if row[key] not in site_index:
                    known = quote_some(list(site_index))
                    reason = f"there is no site {quote(row[key])}; the sites are {known}"
                    raise InputError(table.place_of(number, key), reason)
            if row["site"] == row["peer"]:
                reason = f"links {quote(row['site'])} to itself; name another site, or drop the row"
                raise InputError(table.place_of(number, "peer"), reason)
            low, high = sorted((site_index[row["site"]], site_index[row["peer"]]))
            mbps = math.inf if row.get("mbps") is None else row["mbps"]
            if low == high or not mbps:
                continue
            if links.setdefault((low, high), mbps) != mbps:
                links[low, high] = min(links[low, high], mbps)
                disputed.append(number)
        warnings = list(table.warnings)
        if disputed:
            message = (
                f"{table.place_of(disputed[0], 'peer')}: these two sites are already linked, at "
                "another rate. A link has one rate for both directions, so the lowest is used."
            )
            warnings.append(Notice(code="link_rates_differ", message=message))
        return cls.of(max(site_index.values()) + 1, links), warnings


def read_links(source: TableSource, files: FileResolver) -> "Table":
    from cellcache.readers.read import read_table

    return read_table(source, LINKS, place=_PLACE, files=files)


def inline_links(table: "Table") -> dict[str, list[Any]]:
    return table.frame.fill_nan(None).to_dict(as_series=False)
