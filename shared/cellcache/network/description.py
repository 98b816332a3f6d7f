"""Reports on a network: its description, and its cells and sites as GeoJSON."""

import math
from collections import Counter
from typing import Any

import numpy as np
import shapely

from cellcache.arrays import Floats
from cellcache.network.network import HexagonalLayout, Network, SiteLayout, UtilityTables
from cellcache.network.polygons import Shape, polygon_parts
from cellcache.schemas.network import (
    Coordinates,
    MastDescription,
    NetworkDescription,
    Site,
    SitesNetwork,
)

Rings = list[list[tuple[float, float]]]
# Both are about a millimetre.
_DECIMALS = {"wgs84": 8, "metres": 3}


def describe(network: Network) -> NetworkDescription:
    """This computes the regions, which takes about a millisecond per site."""
    layout = network.layout
    boundary = layout.boundary if isinstance(layout, SiteLayout | HexagonalLayout) else None
    sites = _sites(network)
    return NetworkDescription(
        layout=network.document.layout,
        coordinates=_coordinate_system(network),
        row_count=len(network.row_sites),
        mast_count=len(network.site_ids),
        region_count=len(layout.sources),
        neighbors=layout.sources.shape[1],
        radio=network.radio,
        cooperation=layout.cooperation if isinstance(layout, SiteLayout) else None,
        link_count=sum(len(site.peers) for site in sites) // 2,
        channels=dict(sorted(Counter(filter(None, site_channels(network))).items())),
        boundary=None if boundary is None else _multipolygon(network, boundary),
        boundary_is_derived=isinstance(layout, SiteLayout) and layout.given_boundary is None,
        area_km2=None if boundary is None else boundary.area / 1e6,
        masts=sites,
        columns={file: dict(columns) for file, columns in network.columns.items()},
        warnings=list(network.warnings),
    )


def _sites(network: Network) -> list[MastDescription]:
    ids: list[list[str]] = [[] for _ in network.site_ids]
    for site_id, site in network.site_index.items():
        ids[site].append(site_id)
    layout, count = network.layout, len(ids)
    given_channels = layout.given_channels if isinstance(layout, SiteLayout) else (None,) * count
    backhauls = layout.backhaul_mbps if isinstance(layout, SiteLayout) else np.full(count, np.nan)
    positions = site_positions(network).tolist() or [None] * count
    channels, peers = site_channels(network), network.peer_lists
    return [
        MastDescription(
            id=names[0],
            aliases=names[1:],
            position=positions[site],
            channel=channels[site],
            channel_is_derived=channels[site] != given_channels[site],
            cache_size=_or_none(network.cache_sizes[site]),
            backhaul_mbps=_or_none(backhauls[site]),
            peers=[network.site_ids[peer] for peer in peers[site]],
        )
        for site, names in enumerate(ids)
    ]


def _or_none(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


def cell_features(network: Network) -> dict[str, Any]:
    """A GeoJSON FeatureCollection: each site's cell, then each site's position.

    Properties are `site`, `kind` (`cell` or `site`) and `channel`. The collection's `units` is
    `wgs84`, or `metres` for the network's own plane. A measured layout has no features.
    """
    layout, features = network.layout, []
    if not isinstance(layout, UtilityTables):
        cells = [_polygon_geometry(_multipolygon(network, cell)) for cell in layout.cells()]
        points = [{"type": "Point", "coordinates": p} for p in site_positions(network).tolist()]
        features = [
            {
                "type": "Feature",
                "geometry": geometry,
                "properties": {"site": site, "kind": kind, "channel": channel},
            }
            for kind, geometries in (("cell", cells), ("site", points))
            for site, channel, geometry in zip(
                network.site_ids, site_channels(network), geometries, strict=True
            )
        ]
    return {"type": "FeatureCollection", "units": _coordinate_system(network), "features": features}


def _coordinate_system(network: Network) -> Coordinates | None:
    layout = network.layout
    if isinstance(layout, SiteLayout):
        return "wgs84" if layout.projection.is_geographic else "metres"
    return "metres" if isinstance(layout, HexagonalLayout) else None


def site_positions(network: Network) -> Floats:
    """(sites, 2) In the input's coordinates. Empty for a measured layout."""
    if not isinstance(network.document, SitesNetwork):
        return np.empty((0, 2)) if network.positions_m is None else network.positions_m.round(3)
    rows = [site for site in network.document.sites if isinstance(site, Site)]
    sites = [rows[row] for row in np.unique(network.row_sites, return_index=True)[1]]
    if _coordinate_system(network) == "metres":
        return np.array([(site.x_m, site.y_m) for site in sites], dtype=np.float64)
    points = np.array([(site.lon, site.lat) for site in sites], dtype=np.float64)
    points[points[:, 0] > 180, 0] -= 360
    return points


def site_channels(network: Network) -> tuple[str | None, ...]:
    """None for a measured layout, and for hexagons, whose wrap-around fixes no channel per cell."""
    if isinstance(network.layout, SiteLayout):
        return network.layout.channels
    return (None,) * len(network.site_ids)


def _multipolygon(network: Network, shape_m: Shape) -> list[Rings]:
    """A shape on the network's plane, as MultiPolygon coordinates in the input's system."""
    layout = network.layout
    if isinstance(layout, SiteLayout):
        shape_m = layout.projection.shape_from_metres(shape_m)
    decimals = _DECIMALS[_coordinate_system(network) or "metres"]
    return [
        [
            [(x, y) for x, y in shapely.get_coordinates(ring).round(decimals).tolist()]
            for ring in shapely.get_rings(polygon)
        ]
        for polygon in shapely.orient_polygons(polygon_parts(np.array([shape_m]))[0])
    ]


def _polygon_geometry(polygons: list[Rings]) -> dict[str, Any]:
    if len(polygons) == 1:
        return {"type": "Polygon", "coordinates": polygons[0]}
    return {"type": "MultiPolygon", "coordinates": polygons}
