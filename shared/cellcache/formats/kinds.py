"""The kinds of table, their columns, and the headings that those usually have."""

from dataclasses import dataclass, replace
from typing import Literal


@dataclass(frozen=True)
class Column:
    """`id` becomes an Enum, `text` a String, `number` a Float64, `time` a Datetime in UTC."""

    name: str
    content: Literal["id", "text", "number", "time"]
    headings: str = ""
    """Other usual headings, best first, without case or punctuation."""
    required: bool = True
    """An optional column may be absent, and may have empty cells."""
    lowest: float | None = None
    highest: float | None = None

    def optional(self) -> "Column":
        return replace(self, required=False)


@dataclass(frozen=True)
class TableKind:
    name: str
    columns: tuple[Column, ...]
    """In the order that a file without headings is taken to have."""
    one_of: tuple[tuple[str, ...], ...] = ()
    """Groups of columns, best first, of which one must be there whole. The others are dropped."""
    grid: tuple[str, str, str] | None = None
    """What a matrix's rows, columns and cells stand for."""
    may_be_empty: bool = False


USER = Column("user", "id", "userid")
FILE = Column("file", "id", "fileid item")
SITE = Column("site", "id", "siteid cell")
WEIGHT = Column("weight", "number", "count", lowest=0)
TIME = Column("time", "time", "timestamp")
LAT = Column("lat", "number", "latitude", lowest=-90, highest=90)
LON = Column("lon", "number", "longitude lng", lowest=-180, highest=180)
X = Column("x_m", "number", "x")
Y = Column("y_m", "number", "y")
SITE_ID = Column("id", "id", "site siteid ecellid")
CACHE_SIZE = Column("cache_size", "number", required=False, lowest=0)
POSITIONS = (("x_m", "y_m"), ("lat", "lon"))

PREFERENCES = TableKind("preferences", (USER, FILE, WEIGHT), grid=("user", "file", "weight"))
LOCATIONS = TableKind("locations", (USER, SITE, WEIGHT), grid=("user", "site", "weight"))
ACTIVITY = TableKind("activity", (USER, WEIGHT))
CATALOG = TableKind(
    "catalog",
    (FILE, Column("size", "number", required=False, lowest=0), Column("url", "text", "", False)),
)
LOG = TableKind("log", (TIME, USER, SITE, FILE, LAT, LON, X, Y), one_of=(("site",), *POSITIONS))
SITES = TableKind(
    "sites",
    (SITE_ID.optional(), LAT, LON, X, Y, Column("channel", "id", required=False), CACHE_SIZE),
    one_of=POSITIONS,
)
MEASURED_SITES = TableKind("sites", (SITE_ID, CACHE_SIZE))
SITE_FILES = TableKind("site files", (SITE, FILE), may_be_empty=True)
BUDGETS = TableKind("budgets", (SITE, Column("budget", "number", lowest=0)), may_be_empty=True)
PROBABILITIES = TableKind(
    "probabilities",
    (SITE, FILE, Column("probability", "number", lowest=0, highest=1 + 1e-6)),
    grid=("site", "file", "probability"),
    may_be_empty=True,
)
