"""From a network document to a checked `Network`. The costly computation is left to `tables`."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
from pydantic import ValidationError

from cellcache.arrays import Floats, Ints
from cellcache.documents import explain
from cellcache.errors import InputError, quote_some
from cellcache.network.boundary import (
    Points,
    Spacing,
    boundary_polygon,
    lie_outside,
    projected_boundary,
)
from cellcache.network.network import (
    CELL_COUNT,
    HexagonalLayout,
    Network,
    SiteLayout,
    UtilityTables,
)
from cellcache.network.peers import Peers, inline_links, read_links
from cellcache.network.polygons import Shape
from cellcache.network.projection import Projection
from cellcache.network.radio import range_m
from cellcache.readers.kinds import MEASURED_SITES, SITES, TableKind
from cellcache.readers.sources import FileResolver, no_files
from cellcache.schemas.base import FileReference, Notice, TableSource
from cellcache.schemas.network import (
    CachesNetwork,
    MeasuredNetwork,
    MeasuredRegion,
    MeasuredSite,
    NetworkDocument,
    Radio,
    Site,
    SitesNetwork,
)
from cellcache.schemas.sizes import amount_of

Row = TypeVar("Row", Site, MeasuredSite)

SHARED_CHANNEL = "shared"
_PLACE = "network.sites"
_some_ids = partial(quote_some, limit=10, show=str)
_SAME_POSITION_M = 1e-3
# Up to these sizes, a channel plan is quick to derive and short enough to list in a warning.
_MAX_SITES_IN_PLAN_MESSAGE = 50
_MAX_NEIGHBORS_IN_PLAN_MESSAGE = 5
_CLOSEST_USUAL_SPACING_M = 0.5
# Shares typed to two decimals, such as three of 0.33, still count as adding up to 1.
_SHARE_ROUNDING = 0.0101


@dataclass(frozen=True)
class SiteRows(Generic[Row]):
    """The rows of a document's `sites`, whether they are inline or come from a table."""

    sites: list[Row]
    place_of: Callable[[int, str], str]
    """The location in the input of a row's value, for messages."""
    warnings: tuple[Notice, ...] = ()
    columns: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    def cache_sizes(self, row_sites: Ints) -> Floats:
        """(sites,) The largest size among each site's rows, or NaN."""
        given = [None if s.cache_size is None else amount_of(s.cache_size) for s in self.sites]
        return _largest_by_site(given, row_sites)

    def sizes_state_unit(self) -> bool:
        """Whether the cache sizes have units. Refuses a plain one beside those, except 0."""
        if not any(isinstance(site.cache_size, str) for site in self.sites):
            return False
        for row, site in enumerate(self.sites):
            if site.cache_size and not isinstance(site.cache_size, str):
                raise unit_missing(self.place_of(row, "cache_size"), site.cache_size)
        return True


def _largest_by_site(row_values: list[float | None], row_sites: Ints) -> Floats:
    largest = np.full(row_sites.max() + 1, np.nan)
    np.fmax.at(largest, row_sites, np.array(row_values, dtype=np.float64))
    return largest


def unit_missing(place: str, cache_size: float) -> InputError:
    return InputError(
        place,
        f"the cache size {cache_size:.12g} has no unit, but other sizes state theirs. "
        f'Give its unit too, as in "cache_size": "{cache_size:.12g} MB"',
    )


def build_network(document: NetworkDocument, files: FileResolver = no_files) -> Network:
    if isinstance(document, SitesNetwork):
        return _with_links(_build_sites(document, files), document.links, files)
    if isinstance(document, CachesNetwork):
        return _with_links(_build_without_positions(document, files), document.links, files)
    if isinstance(document, MeasuredNetwork):
        return _build_without_positions(document, files)
    index = {str(cell): cell for cell in range(CELL_COUNT)}
    return Network(
        document=document,
        layout=HexagonalLayout(document.cell_radius_m, document.neighbors, document.radio),
        site_ids=tuple(index),
        site_index=index,
        row_sites=np.arange(CELL_COUNT, dtype=np.int32),
        cache_sizes=np.full(CELL_COUNT, np.nan),
        warnings=tuple(_coverage_warnings(document.radio, document.cell_radius_m)),
    )


def _with_links(network: Network, source: TableSource | None, files: FileResolver) -> Network:
    """The network with these links in place of its default ones."""
    if source is None:
        return network
    table, layout = read_links(source, files), network.layout
    peers, warnings = Peers.listed(table, network.site_index)
    columns = {} if isinstance(source, dict) else {table.name: table.columns}
    return replace(
        network,
        document=network.document.model_copy(update={"links": inline_links(table)}),
        layout=replace(layout, peers=peers)
        if isinstance(layout, SiteLayout)
        else UtilityTables.of_hits(peers),
        warnings=(*network.warnings, *warnings),
        columns={**network.columns, **columns},
    )


def _read_sites(
    source: list[Row] | dict[str, list[Any]] | str | FileReference,
    row_type: type[Row],
    kind: TableKind,
    files: FileResolver,
) -> SiteRows[Row]:
    if isinstance(source, list):
        return SiteRows(source, lambda row, key: f"{_PLACE}[{row}].{key}")
    from cellcache.readers.read import read_table

    table = read_table(source, kind, place=_PLACE, files=files)
    sites = []
    for number, row in enumerate(table.frame.fill_nan(None).to_dicts()):
        if unit := row.pop("unit", None):
            row["cache_size"] = f"{row['cache_size']:.15g} {unit}"
        try:
            sites.append(row_type.model_validate(row))
        except ValidationError as faults:
            error = explain(faults.errors(), row_type)
            key = error.place if error.place in row else "id"
            raise InputError(table.place_of(number, key), error.reason) from None
    columns = {} if isinstance(source, dict) else {table.name: table.columns}
    return SiteRows(sites, table.place_of, table.warnings, columns)


def _build_sites(document: SitesNetwork, files: FileResolver) -> Network:
    rows = _read_sites(document.sites, Site, SITES, files)
    points, is_geographic = _points(rows)
    projection = Projection.around(points, is_geographic=is_geographic)
    points_m = projection.to_metres(points)
    row_sites, first_rows = _merge_sectors(points_m)
    site_index = _site_index(rows, row_sites, ", with another position; give each its own id")
    positions_m = points_m[first_rows]

    ring, place = _ring(document, is_geographic, files)
    boundary = None
    if ring is not None:
        polygon = boundary_polygon(ring, projection, place)
        _check_inside(polygon, rows, points, projection)
        boundary = projected_boundary(polygon, positions_m, projection)
    neighbors = min(document.neighbors, len(first_rows))
    cooperation = document.cooperation or ("radio" if document.links is None else "link")
    peers = None
    if cooperation != "radio":
        peers = Peers.nearest(positions_m, neighbors - 1 if cooperation == "link" else 0)
    unnamed_channel = SHARED_CHANNEL if document.channel_plan == "shared" else None
    layout = SiteLayout(
        positions_m=positions_m,
        projection=projection,
        spacing=Spacing.of(positions_m, document.radio),
        given_channels=tuple(c or unnamed_channel for c in _channels(rows.sites, row_sites)),
        given_boundary=boundary,
        neighbors=neighbors,
        radio=document.radio,
        backhaul_mbps=_largest_by_site([site.backhaul_mbps for site in rows.sites], row_sites),
        cooperation=cooperation,
        peers=peers,
    )
    sites = [rows.sites[row] for row in first_rows]
    return Network(
        document=document.model_copy(update={"sites": rows.sites, "boundary": ring}),
        layout=layout,
        site_ids=tuple(site.id for site in sites),
        site_index=site_index,
        row_sites=row_sites,
        cache_sizes=rows.cache_sizes(row_sites),
        cache_sizes_state_unit=rows.sizes_state_unit(),
        warnings=(*rows.warnings, *_site_warnings(layout, sites, row_sites)),
        columns=rows.columns,
    )


def _points(rows: SiteRows[Site]) -> tuple[Floats, bool]:
    """(rows, 2) [lon, lat] or [x_m, y_m], and whether it is the former."""
    is_geographic = rows.sites[0].lat is not None
    for row, site in enumerate(rows.sites):
        if (site.lat is not None) != is_geographic:
            keys = "lat and lon" if is_geographic else "x_m and y_m"
            raise InputError(
                rows.place_of(row, "x_m" if is_geographic else "lat"),
                f"the first site has {keys}; give all positions in the same way",
            )
        if site.lat is None or site.lon is None:
            continue
        if abs(site.lat) > 90:
            seem_swapped = abs(site.lat) <= 360 and abs(site.lon) <= 90
            hint = "lat and lon seem swapped" if seem_swapped else "metres go in x_m and y_m"
            raise InputError(
                rows.place_of(row, "lat"), f"a latitude is from -90 to 90, not {site.lat:g}; {hint}"
            )
        if not -180 <= site.lon <= 360:
            raise InputError(
                rows.place_of(row, "lon"), f"a longitude is from -180 to 180, not {site.lon:g}"
            )
    points = [(s.lon, s.lat) if is_geographic else (s.x_m, s.y_m) for s in rows.sites]
    return np.array(points, dtype=np.float64), is_geographic


def _merge_sectors(points_m: Floats) -> tuple[Ints, Ints]:
    """Each row's site, numbered in order of first appearance, and each site's first row."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    # Rounded first, so that very many rows at one position don't make very many pairs.
    rounded, point = np.unique(np.round(points_m / _SAME_POSITION_M), axis=0, return_inverse=True)
    pairs = KDTree(rounded).query_pairs(1.5, output_type="ndarray")
    touching = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(rounded), len(rounded)))
    group = connected_components(touching, directed=False)[1][point]
    first_row_of_group = np.unique(group, return_index=True)[1]
    first_rows, site = np.unique(first_row_of_group[group], return_inverse=True)
    return site.astype(np.int32), first_rows.astype(np.int32)


def _site_index(rows: SiteRows[Row], row_sites: Ints, remedy: str) -> dict[str, int]:
    """Each id's site. An id may repeat only within a site."""
    first_rows: dict[str, int] = {}
    for row, site in enumerate(rows.sites):
        first = first_rows.setdefault(site.id, row)
        if row_sites[first] != row_sites[row]:
            reason = f"the id {site.id!r} is also at {rows.place_of(first, 'id')}"
            raise InputError(rows.place_of(row, "id"), reason + remedy)
    return {site_id: int(row_sites[row]) for site_id, row in first_rows.items()}


def _channels(sites: list[Site], row_sites: Ints) -> tuple[str | None, ...]:
    """The first channel that each site's rows give."""
    channels: list[str | None] = [None] * (row_sites.max() + 1)
    for site, index in zip(sites, row_sites.tolist(), strict=True):
        channels[index] = channels[index] or site.channel
    return tuple(channels)


def _ring(
    document: SitesNetwork, is_geographic: bool, files: FileResolver
) -> tuple[Points | None, str]:
    """The boundary's points, and its place for messages."""
    source = document.boundary
    if source is None or isinstance(source, list):
        return source, "network.boundary"
    from cellcache.readers.boundary import read_boundary

    ring = read_boundary(source, geographic=is_geographic, files=files)
    return ring, source if isinstance(source, str) else source.path


def _check_inside(
    polygon: Shape, rows: SiteRows[Site], points: Floats, projection: Projection
) -> None:
    outside = np.flatnonzero(lie_outside(polygon, points, projection))
    if len(outside) == 0:
        return
    ids = list(dict.fromkeys(rows.sites[row].id for row in outside))
    subject = f"site {ids[0]!r} lies" if len(ids) == 1 else f"sites {_some_ids(ids)} lie"
    remedy = "widen the boundary, or leave out what lies beyond it"
    if projection.is_geographic and len(outside) == len(points):
        swapped = Projection(projection.centre[::-1], is_geographic=False)
        if not lie_outside(polygon, points[:, ::-1], swapped).all():
            remedy = "its points should be [lon, lat], and seem swapped"
    raise InputError(
        rows.place_of(int(outside[0]), "lat" if projection.is_geographic else "x_m"),
        f"{subject} outside the boundary; {remedy}",
    )


def _site_warnings(layout: SiteLayout, sites: list[Site], row_sites: Ints) -> Iterator[Notice]:
    """Report what was merged or derived, and positions that look like mistakes."""
    if len(row_sites) > len(sites):
        shared = [sites[index].id for index in np.flatnonzero(np.bincount(row_sites) > 1)]
        yield Notice(
            code="sites_merged",
            message=f"{len(row_sites):,} rows stand at {len(sites):,} positions. Rows at one "
            f"position are one site with one cache, under the first row's id: {_some_ids(shared)}.",
        )
    remote = [
        site.id
        for site, is_remote in zip(sites, layout.spacing.is_remote, strict=True)
        if is_remote or (site.lat == site.lon == 0 and layout.spacing.typical_m > 1e5)
    ]
    if remote:
        yield Notice(
            code="remote_sites",
            message=f"These sites lie far from the rest: {_some_ids(remote)}. "
            "Check their positions.",
        )
    is_in_metres = not layout.projection.is_geographic
    if is_in_metres and len(sites) > 1 and layout.spacing.typical_m < _CLOSEST_USUAL_SPACING_M:
        yield Notice(
            code="sites_very_close",
            message=f"Sites are typically {layout.spacing.typical_m:.2g} m apart. If x_m and y_m "
            "hold degrees, give them as lon and lat; if kilometres, multiply them by 1,000.",
        )
    if None in layout.given_channels and len(sites) > 1:
        yield _channel_warning(layout, sites)
    cell_radius_m = layout.spacing.typical_m / 2
    if layout.given_boundary is not None:
        cell_radius_m = math.sqrt(layout.given_boundary.area / len(sites)) / 2
    yield from _coverage_warnings(layout.radio, cell_radius_m)


def _coverage_warnings(radio: Radio, cell_radius_m: float) -> Iterator[Notice]:
    reach_m = range_m(radio, 1, radio.bandwidth_mhz)
    if reach_m < cell_radius_m:
        yield Notice(
            code="poor_coverage",
            message=f"Coverage is poor: the signal sinks below the noise {reach_m:,.0f} m from a "
            f"site, but a typical cell reaches {cell_radius_m:,.0f} m. The default radio is a "
            "small cell's; for macro cells, set network.radio.tx_power_dbm to about 46 and "
            "network.radio.path_loss_1m_db to about 15.3.",
        )


def _channel_warning(layout: SiteLayout, sites: list[Site]) -> Notice:
    message = (
        f"No channel is given for {layout.given_channels.count(None):,} of {len(sites):,} sites, "
        "so a plan was derived in which sites that serve the same place don't interfere. "
    )
    if len(sites) > _MAX_SITES_IN_PLAN_MESSAGE or layout.neighbors > _MAX_NEIGHBORS_IN_PLAN_MESSAGE:
        message += "`cellcache network`, or a stored network's description, lists it."
    else:
        plan = defaultdict(list)
        for site, channel in zip(sites, layout.channels, strict=True):
            plan[channel].append(site.id)
        message += " ".join(f"Channel {c}: {', '.join(ids)}." for c, ids in sorted(plan.items()))
    return Notice(code="channels_derived", message=message)


def _build_without_positions(
    document: MeasuredNetwork | CachesNetwork, files: FileResolver
) -> Network:
    if document.sites is None:
        raise InputError(_PLACE, "is missing; list the ids of the caches")
    rows = _read_sites(document.sites, MeasuredSite, MEASURED_SITES, files)
    row_sites = np.arange(len(rows.sites), dtype=np.int32)
    index = _site_index(rows, row_sites, "; list it once")
    return Network(
        document=document.model_copy(update={"sites": rows.sites}),
        layout=_measured_tables(document.regions, index)
        if isinstance(document, MeasuredNetwork)
        else UtilityTables.of_hits(Peers.of(len(index), {})),
        site_ids=tuple(index),
        site_index=index,
        row_sites=row_sites,
        cache_sizes=rows.cache_sizes(row_sites),
        cache_sizes_state_unit=rows.sizes_state_unit(),
        warnings=rows.warnings,
        columns=rows.columns,
    )


def _measured_tables(regions: list[MeasuredRegion], index: dict[str, int]) -> UtilityTables:
    def number_of(site_id: str, place: str) -> int:
        if site_id not in index:
            known = _some_ids(list(index))
            raise InputError(place, f"there is no site {site_id!r}; the sites are {known}")
        return index[site_id]

    width = max(1, *(len(region.sources) for region in regions))
    cell = np.empty(len(regions), dtype=np.int32)
    sources = np.full((len(regions), width), -1, dtype=np.int32)
    utility = np.zeros(sources.shape)
    for row, region in enumerate(regions):
        cell[row] = number_of(region.cell, f"network.regions[{row}].cell")
        for slot, source in enumerate(region.sources):
            place = f"network.regions[{row}].sources[{slot}].site"
            site = number_of(source.site, place)
            if site in sources[row]:
                raise InputError(place, f"{source.site!r} is in this region twice; list it once")
            sources[row, slot], utility[row, slot] = site, source.utility
    return UtilityTables(
        site_count=len(index),
        region_cell=cell,
        region_share=_normalised_shares(np.array([r.share for r in regions]), cell, list(index)),
        sources=sources,
        cache_utility=utility[None],
        backhaul_utility=np.array([[region.backhaul_utility for region in regions]], dtype=float),
    )


def _normalised_shares(share: Floats, cell: Ints, site_ids: list[str]) -> Floats:
    totals = np.bincount(cell, share, len(site_ids))
    for site in np.flatnonzero(np.abs(totals - 1) > _SHARE_ROUNDING):
        fault = f"has shares that add up to {totals[site]:.6g}" if site in cell else "has no region"
        raise InputError(
            "network.regions",
            f"the cell of site {site_ids[site]!r} {fault}; each cell's shares should add up to 1",
        )
    return np.asarray(share / totals[cell])
