"""GeoJSON: points as sites, and a polygon as a boundary."""

import re
from collections.abc import Callable
from typing import Any

from cellcache.errors import InputError, quote_raw
from cellcache.readers.kinds import LAT, LON, SITE_ID, X, Y
from cellcache.readers.layout.headings import heading_rank, normalise_heading

Point = tuple[float, float]
_TYPES = (
    "FeatureCollection",
    "Feature",
    "GeometryCollection",
    "Polygon",
    "MultiPolygon",
    "LineString",
    "Point",
    "MultiPoint",
)


def is_geojson(document: Any) -> bool:
    return isinstance(document, dict) and document.get("type") in _TYPES


def site_records(document: dict[str, Any], name: str) -> list[dict[str, Any]]:
    """Each feature's properties, with the position that its geometry gives."""
    features = _features(document, name)
    # One file may hold both the sites and their boundary.
    sites = {p: f for p, f in features.items() if not _type(f.get("geometry")).endswith("Polygon")}
    features = sites if len(features) - len(sites) == 1 and sites else features
    to_degrees = _projection(document, name)
    points = [to_degrees(_site_point(feature, place)) for place, feature in features.items()]
    # GeoJSON should be in degrees, but some programs write their plane coordinates into it.
    are_metres = sum(max(map(abs, point)) > 180 for point in points) * 2 > len(points)
    axes = ("x_m", "y_m") if are_metres else ("lon", "lat")
    records = [_properties(feature) for feature in features.values()]
    # A feature's own id is often only its row number, so a property that names the site is better.
    is_named = any(
        heading_rank(key, SITE_ID)
        for record in records[:100]
        for key in record
        if normalise_heading(key) != "name"
    )
    for record, feature, point in zip(records, features.values(), points, strict=True):
        if not is_named and "id" in feature:
            record["id"] = feature["id"]
        record.update(zip(axes, point, strict=True))
    return records


def rings(document: dict[str, Any], name: str) -> list[list[list[Point]]]:
    """Every polygon, as its outer ring followed by its holes."""
    to_degrees = _projection(document, name)
    polygons = []
    for place, feature in _features(document, name).items():
        for polygon in _polygons(feature.get("geometry"), place):
            parts = [_as_list(ring, place) for ring in _as_list(polygon, place)]
            polygons.append([[to_degrees(point_of(p, place)) for p in ring] for ring in parts])
    return polygons


def point_of(coordinates: Any, place: str) -> Point:
    try:
        x, y = (float(value) for value in _as_list(coordinates, place)[:2])
    except (TypeError, ValueError, OverflowError):
        raise InputError(place, f"{quote_raw(coordinates)} is not a pair of numbers") from None
    return x, y


def _as_list(value: Any, place: str) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(place, f"has {quote_raw(value)} where GeoJSON has a list")
    return value


def _features(document: dict[str, Any], name: str) -> dict[str, dict[str, Any]]:
    """The features, keyed by their place for messages."""
    if document["type"] == "FeatureCollection":
        features = _as_list(document.get("features"), name)
    elif document["type"] == "MultiPoint":
        points = _as_list(document.get("coordinates"), name)
        features = [{"geometry": {"type": "Point", "coordinates": point}} for point in points]
    else:
        return {name: document if document["type"] == "Feature" else {"geometry": document}}
    placed = {f"{name}, feature {number}": f for number, f in enumerate(features, 1)}
    for place, feature in placed.items():
        if not isinstance(feature, dict):
            raise InputError(place, "is not a GeoJSON feature")
    return placed


def _type(geometry: Any) -> str:
    return str(geometry.get("type")) if isinstance(geometry, dict) else "no geometry"


def _properties(feature: dict[str, Any]) -> dict[str, Any]:
    properties = feature.get("properties")
    items = properties.items() if isinstance(properties, dict) else ()
    return {k: v for k, v in items if not any(heading_rank(k, axis) for axis in (LAT, LON, X, Y))}


def _site_point(feature: dict[str, Any], place: str) -> Point:
    geometry = feature.get("geometry") or {}
    if _type(geometry) == "Point":
        return point_of(geometry.get("coordinates"), place)
    if _type(geometry) == "MultiPoint" and len(_as_list(geometry.get("coordinates"), place)) == 1:
        return point_of(geometry["coordinates"][0], place)
    raise InputError(place, f"has {_type(feature.get('geometry'))}, but a site must be a Point")


def _polygons(geometry: Any, place: str) -> list[Any]:
    match _type(geometry):
        case "Polygon":
            return [geometry.get("coordinates")]
        case "MultiPolygon":
            return _as_list(geometry.get("coordinates"), place)
        case "LineString":
            line = _as_list(geometry.get("coordinates"), place)
            return [[line]] if line[:1] == line[-1:] else []
        case "GeometryCollection":
            parts = _as_list(geometry.get("geometries"), place)
            return [polygon for part in parts for polygon in _polygons(part, place)]
    return []


def _projection(document: dict[str, Any], name: str) -> Callable[[Point], Point]:
    """The conversion to longitude and latitude from the legacy `crs` member, if there is one."""
    declared = str(document.get("crs") or "CRS84")
    if re.search(r"CRS:?84|\b4326\b", declared):
        return lambda point: point

    import pyproj

    code = re.search(r"""EPSG(?::[0-9.]*:|:|/0/|['"].*code['"]: *)([0-9]+)""", declared)
    try:
        source = pyproj.CRS.from_epsg(code[1] if code else 0)
        transformer = pyproj.Transformer.from_crs(source, 4326, always_xy=True)
    except pyproj.exceptions.ProjError:
        reason = "its crs is no known EPSG code; export it in WGS 84 (EPSG:4326)"
        raise InputError(name, reason) from None
    return lambda point: transformer.transform(*point)
