"""The `network` part of a problem document, a network's description, and its map in GeoJSON."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, Tag, model_validator

from cellcache.schemas.base import (
    NULL_AS_DEFAULTS,
    AnyTable,
    Document,
    Id,
    Name,
    Notice,
    Open,
    Report,
    TableFile,
    TableSource,
    by_form,
)
from cellcache.schemas.sizes import Size

GEOJSON_MEDIA_TYPE = "application/geo+json"
MAX_NEIGHBORS = 12
LOWEST_BANDWIDTH_MHZ = 1e-3
HIGHEST_BANDWIDTH_MHZ = 1e5

Coordinates = Literal["wgs84", "metres"]
Cooperation = Literal["radio", "link", "none"]
ChannelPlan = Literal["derived", "shared"]
FeatureKind = Literal["cell", "site"]
Coordinate = Annotated[float, Field(ge=-1e8, le=1e8)]
Ring = Annotated[list[tuple[Coordinate, Coordinate]], Field(min_length=3)]
_SITES = by_form("an array of sites, a table or a file's name")


class Radio(Document):
    """The link budget, shared by all sites. The defaults are those of a small cell."""

    tx_power_dbm: float = Field(default=21, ge=-50, le=100)
    path_loss_1m_db: float = Field(default=35.5, ge=-50, le=200)
    """The path loss at one metre, in dB."""
    path_loss_exponent: float = Field(default=3.76, ge=1, le=8)
    """Received power falls with distance to this power."""
    noise_dbm_per_hz: float = Field(default=-174, ge=-400, le=-50)
    bandwidth_mhz: float = Field(default=5, ge=LOWEST_BANDWIDTH_MHZ, le=HIGHEST_BANDWIDTH_MHZ)
    """For users who have no bandwidth of their own in the demand."""
    backhaul_mbps: float = Field(default=1, ge=0)
    """For requests whose site and user have no backhaul rate of their own."""
    # The defaults are not written out, because clients of the first release refuse these keys.
    load: float = Field(default=1, ge=0, le=1, exclude_if=lambda load: load == 1)
    """The probability that an interfering site is transmitting."""
    rate_model: Literal["shannon", "tr36942"] = Field(
        default="shannon", exclude_if=lambda model: model == "shannon"
    )
    """The rate at a given SINR: Shannon's capacity, or LTE's downlink as in 3GPP TR 36.942."""


class HexagonalNetwork(Document):
    """Seven hexagonal cells with wrap-around, named "0" to "6", on three channels."""

    layout: Literal["hexagonal"]
    cell_radius_m: float = Field(ge=0.1, le=1e6)
    """From a site to the middle of an edge of its cell, so sites stand twice as far apart."""
    neighbors: int = Field(default=3, ge=1, le=3)
    """How many of the nearest sites may serve a request from their caches."""
    radio: Annotated[Radio, NULL_AS_DEFAULTS] = Radio()


class Site(Document):
    """A base station, at `x_m` and `y_m` or at `lat` and `lon`."""

    id: Id
    x_m: Coordinate | None = None
    y_m: Coordinate | None = None
    lat: float | None = None
    """Degrees north, WGS84."""
    lon: float | None = None
    """Degrees east, WGS84."""
    channel: Id | None = None
    """Sites on the same channel interfere. A site without a channel is assigned one."""
    cache_size: Size | None = None
    """In place of the problem's `cache_size`."""
    backhaul_mbps: float | None = Field(default=None, ge=0)
    """In place of the network's. If the user has one too, the smaller applies."""

    @model_validator(mode="after")
    def _has_one_position(self) -> Self:
        given = [key for key in ("x_m", "y_m", "lat", "lon") if getattr(self, key) is not None]
        if given not in (["x_m", "y_m"], ["lat", "lon"]):
            has = ", ".join(given) or "neither"
            raise ValueError(f"needs x_m and y_m, or else lat and lon, but has {has}")
        return self


class SitesNetwork(Document):
    """Real sites. Rows at one position are sectors of one site, and share its cache."""

    layout: Literal["sites"]
    sites: Annotated[Annotated[list[Site], Field(min_length=1), Tag("<array>")] | AnyTable, _SITES]
    boundary: (
        Annotated[
            Annotated[Ring, Tag("<array>")] | Name | TableFile,
            by_form("a ring of [x_m, y_m] or [lon, lat] points, or a file's name"),
        ]
        | None
    ) = None
    """Where users may be. Without it, an area around the sites is derived."""
    neighbors: int = Field(default=3, ge=1, le=MAX_NEIGHBORS)
    """How many of the nearest sites may serve a request from their caches."""
    radio: Annotated[Radio, NULL_AS_DEFAULTS] = Radio()
    cooperation: Cooperation | None = None
    """How a neighbour's cache serves a user: over its own `radio`, over a `link` to the user's
    site, or not at all. The default is `radio`, or `link` if there are `links`."""
    links: TableSource | None = None
    """A table of `site`, `peer` and optionally `mbps`: pairs that can fetch from each other's
    caches. By default, `link` joins each site to its `neighbors` - 1 nearest sites."""
    channel_plan: ChannelPlan | None = None
    """For sites without a `channel`: `shared` puts them all on one carrier. The default is
    `derived`, a plan in which neighbours don't interfere."""

    @model_validator(mode="after")
    def _uses_its_links(self) -> Self:
        if self.links is not None and self.cooperation not in (None, "link"):
            raise ValueError(
                f"`links` would have no effect with the cooperation `{self.cooperation}`; "
                'remove them, or set "cooperation": "link"'
            )
        return self


class MeasuredSite(Document):
    """A site of the `measured` or the `caches` layout, which needs no position."""

    id: Id
    cache_size: Size | None = None
    """In place of the problem's `cache_size`."""


Utility = Annotated[float, Field(ge=0, le=1e15)]


class Source(Document):
    """A cache within reach of a region, and the utility of a download from it there."""

    site: Id
    utility: Utility
    """In the unit that the objective's `metric` names."""


class MeasuredRegion(Document):
    """A part of a cell in which each source has the same utility for all users."""

    cell: Id
    """The site whose cell the region lies in."""
    share: float = Field(ge=0, le=1)
    """The share of that cell's requests that come from here. A cell's shares add up to 1."""
    sources: list[Source] = Field(max_length=64)
    backhaul_utility: Utility
    """The utility of a download when none of the sources holds the file."""


class MeasuredNetwork(Document):
    """The operator's own utilities, used as given."""

    layout: Literal["measured"]
    sites: Annotated[
        Annotated[list[MeasuredSite], Field(min_length=1), Tag("<array>")] | AnyTable, _SITES
    ]
    regions: list[MeasuredRegion] = Field(min_length=1)

    @model_validator(mode="before")
    @classmethod
    def _has_no_link_settings(cls, given: object) -> object:
        for key in ("radio", "neighbors"):
            if isinstance(given, Mapping) and key in given:
                raise ValueError(
                    f"a measured layout uses its utilities as given, so `{key}` would have no "
                    "effect; remove it"
                )
        return given


_SiteOrId = Annotated[
    MeasuredSite,
    BeforeValidator(lambda site: {"id": site} if isinstance(site, str | int) else site),
]


class CachesNetwork(Document):
    """Caches without positions or radio. Each serves its own requests, and its linked sites'."""

    layout: Literal["caches"]
    sites: (
        Annotated[
            Annotated[list[_SiteOrId], Field(min_length=1), Tag("<array>")] | AnyTable, _SITES
        ]
        | None
    ) = None
    """In a problem whose demand is a log, the log's sites and the linked ones by default."""
    links: TableSource | None = None
    """A table of `site` and `peer`: pairs that can fetch from each other's caches. A linked site
    with no requests of its own is a hub."""


NetworkDocument = Annotated[
    HexagonalNetwork | SitesNetwork | MeasuredNetwork | CachesNetwork, Field(discriminator="layout")
]


class MastDescription(Report):
    """One site: a position with a cache."""

    id: str
    aliases: list[str]
    """The ids of its other sectors: the other rows at its position."""
    position: tuple[float, float] | None
    """[lon, lat] or [x_m, y_m], as the network's `coordinates` says."""
    channel: str | None
    channel_is_derived: bool
    cache_size: float | None
    """In bytes if it was given with a unit. Null if the problem's `cache_size` applies."""
    backhaul_mbps: float | None = Field(default=None, exclude_if=lambda mbps: mbps is None)
    """Absent if the network's applies."""
    peers: list[str] = Field(default_factory=list, exclude_if=lambda peers: not peers)
    """The sites that it is linked to. Absent if there are none."""


class NetworkDescription(Report):
    """A network after merging sectors into sites, and deriving missing channels and boundary."""

    layout: Open[Literal["hexagonal", "sites", "measured", "caches"]]
    coordinates: Coordinates | None
    row_count: int
    mast_count: int
    region_count: int
    neighbors: int
    """The most caches within reach of one region."""
    radio: Radio | None
    cooperation: Open[Cooperation] | None = None
    """How neighbours' caches serve a user, on the `sites` layout."""
    link_count: int = 0
    """How many pairs of sites are linked."""
    channels: dict[str, int]
    """How many sites each channel has."""
    boundary: list[list[list[tuple[float, float]]]] | None
    """The coordinates of a GeoJSON MultiPolygon."""
    boundary_is_derived: bool
    area_km2: float | None
    masts: list[MastDescription]
    columns: dict[str, dict[str, str]]
    """For each file, the column that was used for each role."""
    warnings: list[Notice]


class CellGeometry(Report):
    type: Literal["Point", "Polygon", "MultiPolygon"]
    coordinates: list[Any]


class CellProperties(Report):
    site: str
    """The site's id."""
    kind: FeatureKind
    """`cell` for the area that a site serves, and `site` for its position."""
    channel: str | None
    utility: float | None = None
    """Under a policy, the mean over the cell's requests: Mbit/s for `rate`, otherwise a share.
    Null without a policy, or where no request comes from the cell."""


class CellFeature(Report):
    type: Literal["Feature"]
    geometry: CellGeometry
    properties: CellProperties


class CellCollection(Report):
    """Each site's cell, then each site's position. A layout without positions has no features."""

    type: Literal["FeatureCollection"]
    units: Coordinates | None
    """`wgs84` for longitude and latitude, or `metres` on the network's own plane."""
    features: list[CellFeature]
