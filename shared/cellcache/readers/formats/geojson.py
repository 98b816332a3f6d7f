"""GeoJSON: points as sites, and a polygon as a boundary."""

import re
from collections.abc import Callable
from typing import Any

from cellcache.errors import InputError
from cellcache.readers.kinds import LAT, LON, SITE_ID, X, Y
from cellcache.readers.layout.headings import key_of, rank_of
from cellcache.readers.values.raw_column import shown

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
    axes = ("x_m", "y_m") if _are_metres(points) else ("lon", "lat")
    records = [_properties(feature) for feature in features.values()]
    # A feature's own id is often only its row number, so a property that names the site is better.
    is_named = any(
        rank_of(key, SITE_ID) for record in records[:100] for key in record if key_of(key) != "name"
    )
    for record, feature, point in zip(records, features.values(), points, strict=True):
        if not is_named and "id" in feature:
            record["id"] = feature["id"]
        record.update(zip(axes, point, strict=True))
    return records


def _are_metres(points: list[Point]) -> bool:
    """GeoJSON has degrees, but programs also write it with the plane coordinates they hold."""
    return sum(max(map(abs, point)) > 180 for point in points) * 2 > len(points)


def rings(document: dict[str, Any], name: str) -> list[list[list[Point]]]:
    """Every polygon, as its outer ring followed by its holes."""
    to_degrees = _projection(document, name)
    polygons = []
    for place, feature in _features(document, name).items():
        for polygon in _polygons(feature.get("geometry"), place):
            parts = [_listed(ring, place) for ring in _listed(polygon, place)]
            polygons.append([[to_degrees(point_of(p, place)) for p in ring] for ring in parts])
    return polygons


def point_of(coordinates: Any, place: str) -> Point:
    try:
        x, y = (float(value) for value in _listed(coordinates, place)[:2])
    except (TypeError, ValueError, OverflowError):
        raise InputError(place, f"{shown(coordinates)} is not a pair of numbers") from None
    return x, y


def _listed(value: Any, place: str) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(place, f"has {shown(value)} where GeoJSON has a list")
    return value


def _features(document: dict[str, Any], name: str) -> dict[str, dict[str, Any]]:
    """By their place."""
    if document["type"] == "FeatureCollection":
        features = _listed(document.get("features"), name)
    elif document["type"] == "MultiPoint":
        points = _listed(document.get("coordinates"), name)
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
    return {k: v for k, v in items if not any(rank_of(k, axis) for axis in (LAT, LON, X, Y))}


def _site_point(feature: dict[str, Any], place: str) -> Point:
    geometry = feature.get("geometry") or {}
    if _type(geometry) == "Point":
        return point_of(geometry.get("coordinates"), place)
    if _type(geometry) == "MultiPoint" and len(_listed(geometry.get("coordinates"), place)) == 1:
        return point_of(geometry["coordinates"][0], place)
    raise InputError(place, f"has {_type(feature.get('geometry'))}, but a site must be a Point")


def _polygons(geometry: Any, place: str) -> list[Any]:
    match _type(geometry):
        case "Polygon":
            return [geometry.get("coordinates")]
        case "MultiPolygon":
            return _listed(geometry.get("coordinates"), place)
        case "LineString":
            line = _listed(geometry.get("coordinates"), place)
            return [[line]] if line[:1] == line[-1:] else []
        case "GeometryCollection":
            parts = _listed(geometry.get("geometries"), place)
            return [polygon for part in parts for polygon in _polygons(part, place)]
    return []


def _projection(document: dict[str, Any], name: str) -> Callable[[Point], Point]:
    """From the `crs` that GIS programs still write, to longitude and latitude."""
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
