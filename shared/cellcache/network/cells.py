"""A network's cells and sites, for a map."""

from typing import Any

import numpy as np
import shapely

from cellcache.arrays import Floats
from cellcache.network.hexagonal import HexagonalLayout
from cellcache.network.network import Network
from cellcache.network.polygons import Shape, polygon_parts
from cellcache.network.site_layout import SiteLayout
from cellcache.network.utility_tables import UtilityTables
from cellcache.schemas.network import Coordinates, Site, SitesNetwork

Rings = list[list[tuple[float, float]]]

# About a millimetre, either way.
_DECIMALS = {"wgs84": 8, "metres": 3}


def cell_features(network: Network) -> dict[str, Any]:
    """A GeoJSON FeatureCollection: each mast's cell, then each mast's position.

    Properties are `site`, `kind` (`cell` or `site`) and `channel`. The collection's `units` is
    `wgs84`, or `metres` for the network's own plane. A measured layout has no features.
    """
    layout, features = network.layout, []
    if not isinstance(layout, UtilityTables):
        cells = [_polygon_geometry(outline(network, cell)) for cell in layout.cells()]
        points = [{"type": "Point", "coordinates": p} for p in mast_positions(network).tolist()]
        features = [
            {
                "type": "Feature",
                "geometry": geometry,
                "properties": {"site": site, "kind": kind, "channel": channel},
            }
            for kind, geometries in (("cell", cells), ("site", points))
            for site, channel, geometry in zip(
                network.site_ids, mast_channels(network), geometries, strict=True
            )
        ]
    return {"type": "FeatureCollection", "units": coordinates_of(network), "features": features}


def coordinates_of(network: Network) -> Coordinates | None:
    layout = network.layout
    if isinstance(layout, SiteLayout):
        return "wgs84" if layout.projection.is_geographic else "metres"
    return "metres" if isinstance(layout, HexagonalLayout) else None


def mast_positions(network: Network) -> Floats:
    """(masts, 2) As they were given. Empty for a measured layout."""
    if not isinstance(network.document, SitesNetwork):
        return np.empty((0, 2)) if network.positions_m is None else network.positions_m.round(3)
    rows = [site for site in network.document.sites if isinstance(site, Site)]
    masts = [rows[row] for row in np.unique(network.row_sites, return_index=True)[1]]
    if coordinates_of(network) == "metres":
        return np.array([(mast.x_m, mast.y_m) for mast in masts], dtype=np.float64)
    points = np.array([(mast.lon, mast.lat) for mast in masts], dtype=np.float64)
    points[points[:, 0] > 180, 0] -= 360
    return points


def mast_channels(network: Network) -> tuple[str | None, ...]:
    """None where there is no such thing: seven wrapped hexagons stand for all three channels."""
    if isinstance(network.layout, SiteLayout):
        return network.layout.channels
    return (None,) * len(network.site_ids)


def outline(network: Network, shape_m: Shape) -> list[Rings]:
    """A shape on the network's plane, as a GeoJSON MultiPolygon's coordinates in the user's."""
    layout = network.layout
    if isinstance(layout, SiteLayout):
        shape_m = layout.projection.shape_from_metres(shape_m)
    decimals = _DECIMALS[coordinates_of(network) or "metres"]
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
