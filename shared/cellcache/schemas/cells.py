"""A network's cells and masts as GeoJSON."""

from typing import Any, Literal

from cellcache.schemas.base import Report
from cellcache.schemas.network import Coordinates

GEOJSON_MEDIA_TYPE = "application/geo+json"

FeatureKind = Literal["cell", "site"]


class CellGeometry(Report):
    type: Literal["Point", "Polygon", "MultiPolygon"]
    coordinates: list[Any]


class CellProperties(Report):
    site: str
    """The mast's id."""
    kind: FeatureKind
    """`cell` for the area that a mast serves, and `site` for where it stands."""
    channel: str | None
    utility: float | None = None
    """Under a policy, the mean over the cell's requests: Mbit/s for `rate`, otherwise a share.
    Null without a policy, or where no request comes from the cell."""


class CellFeature(Report):
    type: Literal["Feature"]
    geometry: CellGeometry
    properties: CellProperties


class CellCollection(Report):
    """Each mast's cell, then each mast's position. A measured layout has no features."""

    type: Literal["FeatureCollection"]
    units: Coordinates | None
    """`wgs84` for longitude and latitude, or `metres` on the network's own plane."""
    features: list[CellFeature]
