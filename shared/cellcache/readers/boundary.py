"""A network's boundary from a file: GeoJSON, a JSON ring, or a table of corners."""

import math
from typing import Any

from cellcache.errors import InputError
from cellcache.readers.formats import geojson
from cellcache.readers.formats.detect import detect_format
from cellcache.readers.formats.geojson import Point
from cellcache.readers.formats.input_file import open_input
from cellcache.readers.formats.json_tables import open_json, read_document
from cellcache.readers.kinds import CORNERS
from cellcache.readers.layout.sniffing import seem_degrees
from cellcache.readers.read import read_table
from cellcache.readers.sources import FileResolver
from cellcache.schemas.base import FileReference


def read_boundary(
    source: str | FileReference, *, geographic: bool, files: FileResolver
) -> list[Point]:
    """The corners as (lon, lat) if the sites are `geographic`, and otherwise as (x_m, y_m)."""
    with open_input(source, files) as file:
        name = file.name
        document: Any = read_document(file) if detect_format(file) is open_json else None
    if geojson.is_geojson(document):
        corners = _outline(geojson.rings(document, name), name)
    elif isinstance(document, list) and all(isinstance(corner, list) for corner in document):
        corners = [geojson.point_of(c, f"{name}, corner {n}") for n, c in enumerate(document, 1)]
    else:
        frame = read_table(source, CORNERS, place=name, files=files).frame
        corners = frame.select(("lon", "lat") if "lat" in frame else ("x_m", "y_m")).rows()
    _check(corners, name, geographic=geographic)
    return corners


def _outline(polygons: list[list[list[Point]]], name: str) -> list[Point]:
    """One ring around all the polygons. Adjoining ones, such as a town's districts, are joined."""
    polygons = [polygon for polygon in polygons if polygon]
    if not polygons:
        raise InputError(name, "holds no Polygon, so it is no boundary")
    if len(polygons) == len(polygons[0]) == 1:
        return polygons[0][0]

    import shapely

    try:
        whole = shapely.union_all([shapely.Polygon(outer, holes) for outer, *holes in polygons])
    except (shapely.errors.ShapelyError, ValueError):
        raise InputError(name, "has a polygon that crosses itself or has too few corners") from None
    if whole.geom_type != "Polygon" or whole.interiors:
        fault = "an area with holes" if whole.geom_type == "Polygon" else "several separate areas"
        raise InputError(name, f"holds {fault}, but a boundary is one ring; keep the outer one")
    return list(whole.exterior.coords)


def _check(corners: list[Point], name: str, *, geographic: bool) -> None:
    if len(set(corners)) < 3:
        raise InputError(name, f"has {len(set(corners))} corners, but a boundary needs at least 3")
    for number, (x, y) in enumerate(corners, 1):
        place = f"{name}, corner {number}"
        if not (math.isfinite(x) and math.isfinite(y)):
            raise InputError(place, "is not a pair of finite numbers")
        if geographic and abs(x) <= 90 < abs(y) <= 180:
            raise InputError(
                place, f"{y:g} is no latitude: the order is [lon, lat], and seems swapped"
            )
        if geographic and max(abs(x), abs(y) * 2) > 180:
            raise InputError(place, f"({x:g}, {y:g}) is not in degrees, as the sites are")
    if not geographic and seem_degrees(*zip(*corners, strict=True)):
        raise InputError(name, "seems to be in degrees, but the sites are in metres")
