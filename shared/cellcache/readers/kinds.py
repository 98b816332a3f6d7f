"""The kinds of table that cellcache reads, their columns, and the columns' common headings."""

from dataclasses import dataclass, replace
from typing import Literal


@dataclass(frozen=True)
class Column:
    """`id` becomes an Enum, `text` a String, `number` a Float64, `time` a Datetime in UTC."""

    name: str
    content: Literal["id", "text", "number", "time"]
    headings: str = ""
    """Other common headings, separated by spaces, best first, without case or punctuation."""
    required: bool = True
    """An optional column may be absent, and may have empty cells."""
    lowest: float | None = None
    highest: float | None = None
    takes_unit: bool = False
    """A number may be followed by a unit of size, which goes to the table's `unit` column."""

    def optional(self) -> "Column":
        return replace(self, required=False)


@dataclass(frozen=True)
class TableKind:
    name: str
    columns: tuple[Column, ...]
    """In the order that is assumed for a file without headings."""
    one_of: tuple[tuple[str, ...], ...] = ()
    """Alternative groups of columns, best first. One must be complete; the others are dropped."""
    grid: tuple[str, str, str] | None = None
    """The columns that a matrix's rows, columns and cells map to. None if it can't be a matrix."""
    may_be_empty: bool = False
    by_position: str | None = None
    """The id column that a plain list of numbers may omit. Its rows are then numbered from 0."""

    def column(self, name: str) -> Column:
        return next(column for column in self.columns if column.name == name)

    @property
    def needed(self) -> list[Column]:
        """The columns that every such table has, apart from those of `one_of`."""
        choices = {name for group in self.one_of for name in group}
        return [c for c in self.columns if c.required and c.name not in choices]

    @property
    def min_width(self) -> int:
        return len(self.needed) + min(map(len, self.one_of), default=0)


# A heading also fits with `id`, `name` or a unit after it: `user` covers `userID`, `User name`.
USER = Column(
    "user",
    "id",
    "uid subscriber sub imsi supi msisdn ue customer account client viewer listener member "
    "visitor device imei person hashedimsi imsihash clientip cip remoteaddr ip "
    "benutzer nutzer utilisateur usuario utente",
)
FILE = Column(
    "file",
    "id",
    "item content object obj video movie track song artist asset media episode program programme "
    "product venue fid iid url uri requesturl requesturi csuri csuristem filepath path resource "
    "title datei fichier archivo",
)
_STATIONS = (
    "basestation bs bts station mast tower celltower enodeb enb gnodeb gnb nodeb node "
    "cell servingcell ecell eci ecgi ncgi nci cgi ci cid sector ap accesspoint standort zelle"
)
SITE = Column("site", "id", f"{_STATIONS} location loc region area zone")
WEIGHT = Column(
    "weight",
    "number",
    "count plays playcount requests requestcount views viewcount hits visits downloads listens "
    "probability prob share preference activity frequency freq fraction rating score value "
    "times n cnt total amount anzahl p",
    lowest=0,
)
TIME = Column(
    "time",
    "time",
    "timestamp datetime ts requesttime eventtime starttime accesstime logtime localtime timelocal "
    "utctime utctimestamp unixtime unixtimestamp epoch requestedat createdat start when "
    "zeitstempel zeit uhrzeit heure hora date day datum t "
    "timeiso8601 edgestarttimestamp msec startutc reqtimesec timegenerated",
)
DATE = Column("date", "time", "day requestdate eventdate startdate logdate datum jour fecha")
"""Joined to a time column that holds only the time of day."""
LAT = Column(
    "lat",
    "number",
    "latitude sitelat sitelatitude celllat gpslat geolat breitengrad breite latitud latitudine",
    lowest=-90,
    highest=90,
)
LON = Column(
    "lon",
    "number",
    "longitude lng long sitelon sitelong sitelongitude celllon gpslon geolon längengrad länge "
    "longitud longitudine",
    lowest=-180,
    highest=360,
)
X = Column("x_m", "number", "x easting east eastings xcoord coordx xpos posx utmx rechtswert")
Y = Column("y_m", "number", "y northing north northings ycoord coordy ypos posy utmy hochwert")
POSITION = Column(
    "position",
    "text",
    "latlon latlng latlong latitudelongitude lonlat lnglat longlat longitudelatitude xy geometry "
    "geom thegeom wkt coordinates coords location gps geopoint koordinaten",
    required=False,
)
"""Both coordinates in one cell. `site_list` splits it into two columns."""
SITE_ID = Column("id", "id", f"site {_STATIONS} sitename name label")
CHANNEL = Column("channel", "id", "chan", required=False)
CACHE_SIZE = Column(
    "cache_size", "number", "cache cachecapacity", required=False, lowest=0, takes_unit=True
)
SIZE = Column(
    "size",
    "number",
    "filesize contentsize objectsize contentlength bytes kb mb gb größe taille",
    required=False,
    lowest=0,
    takes_unit=True,
)
# A rate's heading must name its unit: a bare `backhaul` or `capacity` may be in any, or be text.
_IN_MBPS = ("", "rate", "speed", "capacity", "bandwidth", "throughput")
BACKHAUL = Column(
    "backhaul_mbps",
    "number",
    " ".join(f"backhaul{word}mbps" for word in _IN_MBPS),
    required=False,
    lowest=0,
)
LINK_RATE = Column(
    "mbps",
    "number",
    " ".join(f"{start}{word}mbps" for start in ("", "link") for word in _IN_MBPS),
    required=False,
    lowest=0,
)
LINK_START = Column(
    "site",
    "id",
    f"sitea site1 asite from fromsite source sourcesite src aend nodea node1 a {_STATIONS} id",
)
LINK_END = Column(
    "peer",
    "id",
    "peersite siteb site2 bsite to tosite target targetsite destination dst bend zend nodeb node2 "
    "b neighbor neighbour neighborsite neighboursite remote remotesite hub parent",
)
UNIT = Column("unit", "text", "units sizeunit sizeunits uom einheit unité", required=False)
URL = Column("url", "text", "uri contenturl fileurl downloadurl link href", required=False)
BUDGET = Column("budget", "number", "fillbudget limit quota", lowest=0, takes_unit=True)
PROBABILITY = Column("probability", "number", "prob p share weight", lowest=0, highest=1 + 1e-6)
POSITIONS = (("x_m", "y_m"), ("lat", "lon"))

PREFERENCES = TableKind("preferences", (USER, FILE, WEIGHT), grid=("user", "file", "weight"))
LOCATIONS = TableKind("locations", (USER, SITE, WEIGHT), grid=("user", "site", "weight"))
ACTIVITY = TableKind("activity", (USER, WEIGHT), by_position="user")
CATALOG = TableKind("catalog", (FILE, SIZE, URL, UNIT))
LOG = TableKind("log", (TIME, USER, SITE, FILE, LAT, LON, X, Y), one_of=(("site",), *POSITIONS))
SITES = TableKind(
    "sites",
    (SITE_ID.optional(), LAT, LON, X, Y, CHANNEL, CACHE_SIZE, BACKHAUL, POSITION),
    one_of=POSITIONS,
)
LINKS = TableKind("links", (LINK_START, LINK_END, LINK_RATE), may_be_empty=True)
MEASURED_SITES = TableKind("sites", (SITE_ID, CACHE_SIZE))
CORNERS = TableKind("boundary", (LAT, LON, X, Y), one_of=POSITIONS)
SITE_FILES = TableKind("placement", (SITE, FILE), may_be_empty=True)
TIERED_FILES = replace(SITE_FILES, columns=(SITE, FILE, Column("tier", "text", required=False)))
BUDGETS = TableKind("budgets", (SITE, BUDGET, UNIT), may_be_empty=True)
PROBABILITIES = TableKind(
    "probabilities",
    (SITE, FILE, PROBABILITY),
    grid=("site", "file", "probability"),
    may_be_empty=True,
)
